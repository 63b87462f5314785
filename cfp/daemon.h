// translucent-cfpd: keeps a cluster's address on one healthy member.
//
// One thread feeds the election (election.h) with pings, the link's state and the health check's verdict, and does what
// it returns. Whatever may block has a thread of its own: the health check, the check for another owner of the address,
// the notify command and the admin server.
#pragma once

#include "cfp/conflict_check.h"
#include "cfp/echo_socket.h"
#include "cfp/health_check.h"
#include "cfp/leased_address.h"
#include "cfp/neighbour_socket.h"
#include "cfp/notifier.h"
#include "cfp/report.h"
#include "common/daemon/admin_server.h"
#include "common/daemon/log.h"
#include "common/system/signals.h"

namespace translucent::cfp {

class Daemon {
 public:
  explicit Daemon(Config config);

  /// Returns on SIGTERM, once the others have been told.
  void run(const std::function<Result<Config>()>& load_config);

 private:
  /// Returns when it is next due.
  Instant step();
  /// Empty if there is none.
  std::string find_link_problem(Instant now);
  std::string find_address_problem(Instant now);
  void receive(Instant now);
  void take_ping(const Echo& echo, Instant now);
  void act(const Actions& actions, Instant now);
  void lease_address(Instant now);
  void note_sending(int code, std::string_view what);
  void report(std::optional<Reason> reason);
  void reload(Result<Config> config);
  Result<Settings> settings_for_reload(const Config& config) const;

  // For the admin thread.
  void add_gauges();
  Snapshot snapshot() const;
  Result<std::string> resign();
  Result<std::string> resume();

  Signals signals_;
  WakeEvent wake_event_;
  Config config_;
  NeighbourSocket announcer_;
  Interface interface_;
  Election election_;
  EchoSocket echoes_;
  const std::array<std::uint8_t, 12> witness_probe_;

  Metrics metrics_;
  CounterSet<PingResult::replayed> receptions_;
  Counter& takeovers_;
  Counter& announcements_;
  Counter& failed_sends_;
  Counter& failed_reloads_;
  std::array<log::Throttle, static_cast<std::size_t>(PingResult::replayed) + 1> warnings_;
  log::Throttle send_failures_;

  std::map<IpAddress, Refusal> refused_;
  std::string health_detail_;
  std::optional<std::string_view> notified_;
  bool has_own_address_ = false;
  Instant own_address_seen_;
  bool is_address_displaced_ = false;
  std::string address_refusal_;
  Instant address_refused_until_;
  Duration address_retry_{};  ///< The latest wait after a refusal; 0 once the kernel has taken the address.
  std::atomic<bool> is_resigned_ = false;
  mutable std::mutex snapshot_mutex_;
  Snapshot snapshot_;

  Notifier notifier_;
  HealthCheck health_check_;
  ConflictCheck conflict_check_{wake_event_};
  std::optional<LeasedAddress> address_;
};

}  // namespace translucent::cfp
