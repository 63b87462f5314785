// The listening sockets. A connection is counted against the limits, and then belongs to one worker for all its life.
//
//   accepting ──> stop_deferring ──> stop
#pragma once

#include <list>

#include "cache/client/sessions.h"

namespace translucent::cache {

/// The first worker watches the sockets, and deals the connections out to all the workers in turn. When it cannot keep
/// up, it calls on the others, which accept for themselves until the queue is empty. So one connection wakes one
/// thread.
class Acceptor {
 public:
  /// What each worker has of its own.
  struct Worker {
    Sessions& sessions;
    const ClientCount::Limits& limits;
    const RequestHandler& handler;
  };

  Acceptor(std::vector<Worker> workers, ClientCount& count);

  /// Before the threads start.
  void add(Descriptor socket, PortKind kind);

  // These two are called on the first worker's thread.
  /// The kernel holds a new connection back until its first bytes come, or for a second, which saves a wake-up. `stop`
  /// would break those, so this comes first, and then time for them to arrive.
  void stop_deferring();
  /// Connections that the kernel has already accepted are still served.
  void stop();

 private:
  /// The same socket under another descriptor, which stays open while any worker is accepting from it.
  struct Queue {
    Descriptor socket;
    PortKind kind;
  };

  struct Listener : Socket {
    std::shared_ptr<const Queue> queue;
  };

  Task<> serve(Listener& listener);
  /// Has the first worker after `caller` that is not at it already accept from `queue` too.
  void call_for_help(std::size_t caller, const std::shared_ptr<const Queue>& queue);
  void help(std::size_t worker, const std::shared_ptr<const Queue>& queue);
  /// These run on the thread of `worker`, and return the errno that ended them, or 0.
  int accept_some(std::size_t worker, const Queue& queue);
  int accept_one(std::size_t worker, const Queue& queue);

  const std::vector<Worker> workers_;
  std::vector<std::atomic<bool>> is_helping_;
  std::atomic<bool> is_stopped_ = false;
  Executor executor_;
  ClientCount& count_;
  std::list<Listener> listeners_;
  std::size_t turn_ = 0;
  log::Throttle failure_log_;
};

}  // namespace translucent::cache
