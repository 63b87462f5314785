// Keep-alive toward servers. A connection is either in use by one exchange, or idle here, where a timer closes it in
// time.
#pragma once

#include <deque>

#include "cache/net/connection.h"

namespace translucent::cache {

/// Idle connections to origins and other caches: a worker's, or one client's own. It is made by `make_shared`.
class ConnectionPool : public std::enable_shared_from_this<ConnectionPool> {
 public:
  explicit ConnectionPool(const Executor& executor) : timer_{executor} {}

  /// The most recently used connection to `server` that still looks open, or null. With `tls_server`, it is under TLS
  /// with that one, perhaps through a tunnel.
  std::shared_ptr<Connection> take(const Endpoint& server, std::string_view tls_server = {});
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
