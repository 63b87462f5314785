// Who holds the cluster address: the Cluster Failover Protocol of the USC report (section 3.3), for up to 16 members.
//
//   starting ──> backup <──> holder        any of them ──> stopped
//
// Events only update what a member knows. `advance` then decides, and returns what to do and when to call it again. It
// has no clock and no socket, so a simulation runs it as the daemon does.
//
// The address is always given up before it is taken: a backup claims it only if nobody holds it and nobody in line
// before it can. So pre-emption is the holder's decision. Two holders arise only where members did not hear each other,
// and one of them yields as soon as it does.
#pragma once

#include "cfp/peer.h"
#include "cfp/settings.h"

namespace translucent::cfp {

/// Why a member changed its state.
enum class Reason {
  listened,
  reconnected,
  vacancy,
  unhealthy,
  preempted,
  resigned,
  outranked,
  unheard,
  stopping,
};

/// For a log line.
std::string_view explain(Reason reason);

/// To be done in this order.
struct Actions {
  /// The latest change of state, if there was one.
  std::optional<Reason> reason;
  bool drops_address = false;
  /// Add the address, or renew its lease.
  bool leases_address = false;
  bool announces = false;
  std::vector<Ping> pings;
  bool polls_witness = false;
  Instant deadline;
};

class Election {
 public:
  /// `run` is random, and never 0. Health is unknown until `set_cache_health` is called.
  Election(Settings settings, std::uint64_t run, Instant now);

  /// For a ping that has passed `authenticate`.
  PingResult receive_ping(const Ping& ping, Instant now);
  void receive_witness_reply(Instant now);
  void set_cache_health(bool is_good) { is_cache_good_ = is_good; }
  /// Whether the interface has a carrier and this member's own address, and takes the cluster's.
  void set_link(bool is_up) { is_link_up_ = is_up; }
  /// While this is false, health is unknown.
  void set_address_checked(bool is_checked) { is_address_checked_ = is_checked; }
  /// A member that has resigned goes to the end of the line: it holds the address only if no other can.
  void set_resigned(bool is_resigned) { member_status_.is_resigned = is_resigned; }
  /// `cluster` and `self` must stay the same.
  void reconfigure(Settings settings, Instant now);
  void stop() { is_stopping_ = true; }

  Actions advance(Instant now);

  const Settings& settings() const { return settings_; }
  const SharedSettings& shared_settings() const { return shared_settings_; }
  const MemberStatus& member_status() const { return member_status_; }
  const std::vector<Peer>& peers() const { return peers_; }
  /// Whether another member would take over if this one resigned.
  bool has_successor(Instant now) const;

 private:
  struct Move {
    State state;
    Reason reason;
  };

  void notice_time(Instant now);
  Health assess_health(Instant now) const;
  std::optional<Move> next_move(Instant now) const;
  bool has_listened(Instant now) const;
  bool is_vacant() const;
  std::optional<Reason> reason_to_yield(Instant now) const;
  /// Null if it is this member, or nobody.
  const Peer* first_in_line() const;
  const Peer* find(const IpAddress& address) const;
  std::optional<IpAddress> holder_heard() const;
  std::uint8_t followers() const;

  void keep_address(Actions& actions, Instant now);
  Instant next_announcement() const;
  Ping ping_to(const Peer& peer);
  Instant next_deadline() const;

  Settings settings_;
  SharedSettings shared_settings_;
  Stamp stamp_;
  MemberStatus member_status_;
  MemberStatus last_sent_status_;  ///< As the others last heard it.
  std::vector<Peer> peers_;
  std::vector<Ping> answers_;

  std::optional<bool> is_cache_good_;
  bool is_link_up_ = true;
  bool is_address_checked_ = true;
  bool is_stopping_ = false;
  bool has_new_peer_ = false;
  bool has_heard_witness_ = false;
  Instant witness_expiry_;

  Instant deadline_;
  Instant listen_until_;
  Instant next_poll_;
  Instant next_renewal_;
  Instant last_announcement_;
  /// Until then, neighbours may learn another member's hardware address for the cluster's.
  Instant contested_until_;
  int advertisements_left_ = 0;  ///< Of those that IPv6 allows after a change.
};

}  // namespace translucent::cfp
