// One worker's handshakes with clients and other caches. Each has a deadline, and beyond a number of them the oldest is
// dropped. So stalled ones take bounded memory, and keep nobody out.
#pragma once

#include <list>

#include "cache/client/ways/way_in.h"
#include "cache/net/connection.h"
#include "cache/stats/counters.h"

namespace translucent::cache {

class TlsAcceptor {
 public:
  static constexpr std::size_t max_under_way = 512;
  static constexpr Duration longest_handshake = 10s;

  TlsAcceptor(const ClientSettings& settings, Counters& counters) : settings_{settings}, counters_{counters} {}

  Duration timeout() const { return std::min(settings_.timeout, longest_handshake); }

  /// In an opened tunnel it is the origin, on --tls-listen it is this cache, and on any other port it takes the keyed
  /// link. A failure is counted and logged here.
  Task<bool> accept(std::shared_ptr<Connection> connection, const ConnectionInfo& info);
  /// For before that: it waits for the whole ClientHello, and leaves it unread. Nothing after a failure.
  Task<std::optional<bool>> refuses_subject_constraints(std::shared_ptr<Connection> connection,
                                                        const ConnectionInfo& info);

 private:
  /// Runs a step of a handshake. False if it fails, is too slow or is dropped.
  Task<bool> within_limits(std::shared_ptr<Connection> connection, const ConnectionInfo& info,
                           Task<std::optional<TlsFailure>> step);
  /// Null if a reload has taken away what that needs.
  TlsStart endpoint_for(const ConnectionInfo& info) const;
  void report(const TlsFailure& failure, const ConnectionInfo& info) const;

  const ClientSettings& settings_;
  Counters& counters_;
  std::list<std::shared_ptr<Connection>> under_way_;  ///< Oldest first.
  std::size_t dropped_ = 0;                           ///< Those at its front, whose tasks have yet to notice.
};

}  // namespace translucent::cache
