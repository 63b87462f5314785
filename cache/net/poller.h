// Tells one event loop's sockets when they become ready.
//
// Asio can wait for a socket too, but it re-arms the descriptor with a system call each time, and its waiter first has
// to find by another that there is nothing to read. Here a descriptor is registered once, for edges, and Asio waits for
// the whole set.
#pragma once

#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <boost/intrusive/list.hpp>
#include <sys/epoll.h>

#include <span>

#include "cache/net/task.h"

namespace translucent::cache {

class Poller final : public asio::execution_context::service {
 public:
  using key_type = Poller;

  class Watcher : public boost::intrusive::list_base_hook<> {
   public:
    /// It may end this watcher or any other.
    virtual void notice(std::uint32_t events) = 0;
    /// The loop is going, so a task that waits here must be let go. The watcher has been forgotten.
    virtual void abandon() {}

   protected:
    ~Watcher() = default;
  };

  static Poller& of(const Executor& executor) {
    return asio::use_service<Poller>(static_cast<asio::execution_context&>(executor.context()));
  }

  explicit Poller(asio::execution_context& loop);

  /// Starts or renews a watch. What is ready already counts as an edge. False, with errno set, if it fails.
  bool watch(int descriptor, std::uint32_t events, Watcher& watcher);
  /// Before the descriptor is closed or the watcher goes.
  void forget(int descriptor, Watcher& watcher);
  /// How many descriptors became ready together, the last time that any did.
  int last_event_count() const { return last_event_count_; }

 private:
  void shutdown() override;
  void wait();
  void dispatch();

  asio::posix::basic_stream_descriptor<Executor> set_;
  boost::intrusive::list<Watcher> watchers_;
  std::span<epoll_event> undelivered_;
  int last_event_count_ = 0;
};

}  // namespace translucent::cache
