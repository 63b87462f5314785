// The listening sockets. A connection is counted against the limits, and then belongs to one worker for all its life.
//
//   accepting ──> stop_deferring ──> stop
#pragma once

#include <list>

#include "cache/client/sessions.h"

namespace translucent::cache {

/// Takes client connections on the first worker's thread, and deals them out to all the workers in turn.
class Acceptor {
 public:
  Acceptor(std::vector<Sessions*> workers, ClientCount& count, const ClientCount::Limits& limits,
           const RequestHandler& handler);

  /// Before the threads start.
  void add(Descriptor socket, PortKind kind);

  // These two are called on the first worker's thread.
  /// The kernel holds a new connection back until its first bytes come, or for a second, which saves a wake-up. `stop`
  /// would break those, so this comes first, and then time for them to arrive.
  void stop_deferring();
  /// Connections that the kernel has already accepted are still served.
  void stop();

 private:
  struct Listener : Socket {
    PortKind kind = PortKind::proxy;
  };

  Task<> serve(Listener& listener);
  /// 0 or an errno.
  int accept_one(const Listener& listener);
  void refuse(const Descriptor& socket) const;

  std::vector<Sessions*> workers_;
  Executor executor_;
  ClientCount& count_;
  const ClientCount::Limits& limits_;
  const RequestHandler& handler_;
  std::list<Listener> listeners_;
  std::size_t turn_ = 0;
  log::Throttle failure_log_;
};

}  // namespace translucent::cache
