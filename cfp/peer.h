// Another member, as this one hears it.
//
// A ping counts only once, and only if its sender is alive now. Within one run of a daemon, rising sequence numbers
// show that. A new run first has to echo a ping of this member's own that is newer than any which that member echoed
// before, which no recording can do. This needs no clocks that agree, and nothing on disk.
#pragma once

#include "common/wire/cfp_ping.h"

namespace translucent::cfp {

class Peer {
 public:
  explicit Peer(const IpAddress& address) : address_{address} {}

  /// `own_run` is that of this member. The peer is lost if `own_limit` passes in silence, or its own if that is longer.
  PingResult receive_ping(const Ping& ping, std::uint64_t own_run, Duration own_limit, Instant now);
  /// `missed` is time in which this member did not run. Its silence then is not held against the peer.
  void advance(Instant now, Duration missed);

  const IpAddress& address() const { return address_; }
  /// The rest has a meaning only while this holds.
  bool is_heard() const { return heard_since_.has_value(); }

  const Ping& latest() const { return latest_; }
  const MemberStatus& member_status() const { return latest_.member_status; }
  bool holds() const { return is_heard() && member_status().state == State::holder; }
  Instant expiry() const { return expiry_; }

  /// It has had `time` to notice this member, and has not.
  bool is_one_way_for(Duration time, Instant now) const { return !latest_.hears_you && now - *heard_since_ >= time; }
  /// It has been healthy and in touch, both ways, for `time` without a break.
  bool is_steady_for(Duration time, Instant now) const { return steady_since_ && now - *steady_since_ >= time; }

 private:
  IpAddress address_;
  Ping latest_;
  std::uint64_t highest_echo_ = 0;
  Duration limit_{};
  Instant expiry_;
  std::optional<Instant> heard_since_;
  std::optional<Instant> steady_since_;
};

}  // namespace translucent::cfp
