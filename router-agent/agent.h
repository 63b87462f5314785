// translucent-agent: tells caches, whose queries this router forwards, about the caches beside it.
//
// A firewall rule puts forwarded queries into netfilter queues, each of which has a worker (queue_worker.h). Without
// the agent, the rule passes everything. This, the control thread, probes the caches, hears their announcements,
// follows their names, and hands the workers a new rotation when something changes. So nothing that it does can hold a
// packet up. It also tends the kernel program that answers ahead of the queues (fast_path.h).
#pragma once

#include <list>

#include "common/net/udp_port.h"
#include "common/system/signals.h"
#include "router-agent/config.h"
#include "router-agent/fast_path.h"
#include "router-agent/firewall_rule.h"
#include "router-agent/ipsec_watch.h"
#include "router-agent/name_watch.h"
#include "router-agent/prober.h"
#include "router-agent/queue_worker.h"

namespace translucent::agent {

class Agent {
 public:
  explicit Agent(Config config);

  /// Returns on SIGTERM.
  void run(const std::function<Result<Config>()>& load_config);

 private:
  void load_fast_path(const std::vector<std::string>& interfaces);
  Result<> adopt(Config config);
  /// Returns when it is next due.
  Instant step();
  void receive_announcement(const Endpoint& source, Bytes datagram, Instant now);
  /// Whether there are new rules for the workers.
  bool follow_kernel();
  void reload(Result<Config> config, std::optional<FirewallRule>& rule);

  // For the admin thread.
  std::vector<Directory::Status> caches() const;
  std::size_t fast_interfaces() const { return fast_path_ ? fast_path_->working_interfaces() : 0; }
  std::string status() const;

  Signals signals_;
  Metrics metrics_;
  Shared shared_{metrics_};
  CounterSet<AnnouncementResult::too_many> announcement_results_;
  Counter& restored_rules_;
  Counter& failed_reloads_;
  log::Throttle refusal_log_;

  mutable std::mutex mutex_;  ///< The admin thread reads these three.
  Config config_;
  Directory directory_;
  NameWatch names_;

  std::shared_ptr<const Rules> rules_;
  std::list<QueueWorker> workers_;
  std::optional<FastPath> fast_path_;
  IpsecWatch ipsec_;
  Prober prober_;
  std::optional<UdpPort> announce_port_;
};

}  // namespace translucent::agent
