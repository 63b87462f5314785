// A peer is in one of three states:
//
//   usable <──> dead         two unanswered queries or a failed request, and back after an answered probe
//      └──> denying          until a reload
#pragma once

#include <algorithm>
#include <map>
#include <mutex>
#include <optional>

#include "cache/sync/expiring_table.h"
#include "common/address.h"
#include "common/clock.h"
#include "common/host_port.h"
#include "icp/message.h"

namespace translucent::cache {

/// What has been seen of one parent or sibling. Being idle, or passing on an origin's errors, changes nothing here.
class PeerHealth {
 public:
  static constexpr Duration shortest_wait = 100ms;
  static constexpr Duration longest_wait = 2s;

  bool is_usable() const { return !is_dead_ && !is_denying(); }
  bool is_dead() const { return is_dead_; }
  /// It denies nearly every query, so it gets no more (RFC 2187 section 5.3.1).
  bool is_denying() const { return replies_ > 100 && denials_ * 100 > replies_ * 95; }

  Duration round_trip() const { return smoothed_.value_or(0s); }
  /// As TCP reckons its own (RFC 6298), and doubled, since a reply that is late costs a hit.
  Duration timeout() const {
    return smoothed_ ? std::clamp(2 * (*smoothed_ + 4 * variation_), shortest_wait, longest_wait) : 1s;
  }

  void note_reply(icp::Opcode opcode, Duration round_trip) {
    ++replies_;
    denials_ += opcode == icp::Opcode::denied ? 1 : 0;
    unanswered_ = 0;
    variation_ = smoothed_ ? (3 * variation_ + std::chrono::abs(*smoothed_ - round_trip)) / 4 : round_trip / 2;
    smoothed_ = smoothed_ ? (7 * *smoothed_ + round_trip) / 8 : round_trip;
  }

  /// One lost datagram is no death.
  void note_silence() { is_dead_ = is_dead_ || ++unanswered_ >= 2; }
  void note_failure() { is_dead_ = true; }

  /// It has answered a probe. Its round trip is measured anew, since a longer one may be why it seemed dead.
  void revive() {
    is_dead_ = false;
    unanswered_ = 0;
    smoothed_.reset();
  }

  /// Where its name last led.
  std::optional<IpAddress> address;

 private:
  bool is_dead_ = false;
  unsigned unanswered_ = 0;
  std::uint64_t replies_ = 0;
  std::uint64_t denials_ = 0;
  std::optional<Duration> smoothed_;
  Duration variation_{};
};

/// What the workers share of a hierarchy.
struct PeerTable {
  std::mutex mutex;
  std::map<HostPort, PeerHealth> peers;
  /// For a time, a parent is not asked about a host that it could not get.
  ExpiringTable<std::pair<Endpoint, std::string>> unreachable_origins{4096};
};

}  // namespace translucent::cache
