// One worker's client connections. Each has a session, or waits among the idle connections, which take far less memory:
//
//   receive ──> a session <──> idle
//                   └──> closed <──┘
#pragma once

#include <unordered_set>

#include "cache/client/idle_connections.h"
#include "cache/client/request_handler.h"
#include "cache/client/tls_acceptor.h"
#include "cache/stats/access_log.h"

namespace translucent::cache {

/// A connection that is being served, in either version of HTTP.
class Session {
 public:
  /// The cache is stopping: it should end once it is between requests.
  virtual void shorten_idle_timeout() = 0;

 protected:
  ~Session() = default;
};

/// When the cache is stopping, a request that is already on the wire gets this long to arrive.
inline constexpr Duration stop_grace = 100ms;

class Sessions {
 public:
  Sessions(const Executor& executor, const ClientSettings& settings, RequestHandler& handler, AccessLog& log,
           Counters& counters);

  const Executor& executor() const { return executor_; }

  /// Starts a session for it, at once or when it has something to read.
  void receive(Client client);
  /// From now on, each connection closes after the request that it is at.
  void stop();
  bool is_stopping() const { return is_stopping_; }

 private:
  friend class ClientSession;
  friend class Http2Session;

  /// Whether a connection with nothing to read should give up its session. A few keep theirs, which is quicker.
  bool has_many() const;
  void start(Client client);

  Executor executor_;
  const ClientSettings& settings_;
  RequestHandler& handler_;
  AccessLog& log_;
  Counters& counters_;
  std::unordered_set<Session*> active_;
  TlsAcceptor tls_{settings_, counters_};
  IdleConnections idle_;
  bool is_stopping_ = false;
};

}  // namespace translucent::cache
