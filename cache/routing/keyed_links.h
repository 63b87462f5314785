// Which other caches may be asked for https URLs, and connections to them over the keyed link.
//
//   untried ──> a handshake works, or finds the cache busy: nothing is remembered
//           ├─> it is refused: keyless, and passed over at no cost ──> a new try in the background, every minute
//           └─> it gets no answer: the same, but the first new try starts at once
//
// What one worker finds holds for all, until a reload.
#pragma once

#include "cache/net/connection.h"
#include "cache/routing/peer_monitor.h"
#include "cache/routing/settings.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

/// The caches that have lately failed a handshake. Safe on any thread.
class KeylessCaches {
 public:
  static constexpr Duration retry_interval = 1min;

  enum class State { unknown, keyless, due_for_retry };

  explicit KeylessCaches(Metrics& metrics)
      : failures{
            metrics.counter("cache_link_failures_total",
                            "Handshakes that another cache refused for lack of the peer key, or never answered.")} {}

  /// `due_for_retry` is said to one caller, who should try.
  State state_of(const Endpoint& proxy, Instant now);
  /// True if that is news.
  bool add(const Endpoint& proxy, Instant now);
  bool remove(const Endpoint& proxy);
  void clear();

  Counter& failures;

 private:
  static constexpr std::size_t capacity = 1024;

  std::mutex mutex_;
  LruMap<Endpoint, Instant> next_try_{capacity};
};

/// One for each worker.
class KeyedLinks {
 public:
  struct Failure {
    enum class Kind {
      unreachable,  ///< For `reason`.
      keyless,      ///< It has refused every key, or has shown that it speaks no TLS.
      silent,       ///< It is slow, or waits for the end of an HTTP request, as Squid does.
      busy,         ///< It has said so, or has hung up.
    };

    Kind kind = Kind::unreachable;
    ErrorCode reason;

    bool is_remembered() const { return kind == Kind::keyless || kind == Kind::silent; }
  };
  using Dialed = Result<std::shared_ptr<Connection>, Failure>;

  KeyedLinks(Executor executor, const RoutingSettings& settings, PeerMonitor& monitor, KeylessCaches& keyless)
      : executor_{std::move(executor)}, settings_{settings}, monitor_{monitor}, keyless_{keyless} {}

  /// It never waits. `name` is the cache's, if the operator has listed it by one.
  HttpsTransit transit_to(const Endpoint& proxy, std::string_view name);
  /// It tries each key.
  Task<Dialed> dial(Route route);
  /// The names under which a pool may have a link that is still good.
  std::vector<std::string> pool_names() const;

 private:
  Task<Dialed> try_keys(Route route, Duration time_for_handshake);
  Task<> retry(Endpoint proxy);

  Executor executor_;
  const RoutingSettings& settings_;
  PeerMonitor& monitor_;
  KeylessCaches& keyless_;
};

}  // namespace translucent::cache
