// Where a busy worker's client connections wait between requests, with no buffer and no task. A session takes several
// kilobytes, and an entry here about a hundred bytes.
#pragma once

#include <functional>
#include <list>

#include "cache/client/client.h"
#include "cache/net/poller.h"

namespace translucent::cache {

class IdleConnections {
 public:
  /// `on_input` gets each connection back when it has something to read.
  IdleConnections(const Executor& executor, std::function<void(Client)> on_input)
      : on_input_{std::move(on_input)}, poller_{Poller::of(executor)}, timer_{executor} {}
  ~IdleConnections();

  /// It is closed if it is still silent at `deadline`.
  void add(Client client, Instant deadline);
  /// Gives them all back, silent or not.
  void release_all();

 private:
  struct Entry final : Poller::Watcher {
    Entry(IdleConnections& all, Client idle, Instant until) : owner{all}, client{std::move(idle)}, deadline{until} {}
    void notice(std::uint32_t /*events*/) override { owner.release(*this); }

    IdleConnections& owner;
    Client client;
    Instant deadline;
    std::list<Entry>::iterator place;
  };

  void release(Entry& entry);
  void close_silent();

  std::function<void(Client)> on_input_;
  Poller& poller_;
  std::list<Entry> entries_;  ///< Oldest first.
  Timer timer_;
  bool is_timer_set_ = false;
};

}  // namespace translucent::cache
