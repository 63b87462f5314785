#pragma once

#include <deque>

#include "cache/net/connection.h"

namespace translucent::cache {

/// One worker's idle connections to origins and other caches.
class UpstreamPool {
 public:
  explicit UpstreamPool(const Executor& executor) : timer_{executor} {}

  /// The most recently used connection to `server` that still looks open, or null.
  std::shared_ptr<Connection> take(const Endpoint& server, std::string_view tls_host = {});
  void put(std::shared_ptr<Connection> connection);

 private:
  struct Idle {
    std::shared_ptr<Connection> connection;
    Instant expires;
  };

  void close_expired();

  std::deque<Idle> idle_;  ///< Oldest first.
  Timer timer_;
  bool is_timer_set_ = false;
};

}  // namespace translucent::cache
