// Where a busy worker's client connections rest between requests. A session takes several kilobytes, and a place here
// about a hundred bytes.
#pragma once

#include <list>

#include "cache/net/poller.h"
#include "cache/proxy/client.h"

namespace translucent::cache {

struct Worker;

class Lobby {
 public:
  explicit Lobby(Worker& worker);
  ~Lobby();

  /// Whether a connection with nothing to read should come here. A few keep their sessions, which is quicker.
  bool is_in_use() const;

  /// Starts a session for it, at once or when it has something to read. It is closed if it stays silent too long.
  void receive(Client client);
  /// Starts a session for each that is here.
  void clear();

 private:
  struct Guest final : Poller::Watcher {
    Guest(Lobby& host, Client arrived, Instant until) : lobby{host}, client{std::move(arrived)}, deadline{until} {}

    void notice(std::uint32_t /*events*/) override { lobby.serve(*this); }

    Lobby& lobby;
    Client client;
    Instant deadline;
    std::list<Guest>::iterator place;
  };

  void serve(Guest& guest);
  void close_silent();

  Worker& worker_;
  Poller& poller_;
  std::list<Guest> guests_;  ///< In order of arrival.
  Timer timer_;
  bool is_timer_set_ = false;
};

}  // namespace translucent::cache
