#include "cache/proxy/lobby.h"

#include "cache/proxy/client_session.h"
#include "cache/worker.h"

namespace translucent::cache {

constexpr std::size_t sessions_that_may_idle = 128;

Lobby::Lobby(Worker& worker) : worker_{worker}, poller_{Poller::of(worker.executor)}, timer_{worker.executor} {}

Lobby::~Lobby() {
  for (Guest& guest : guests_) poller_.forget(guest.socket.get(), guest);
}

bool Lobby::is_in_use() const {
  return worker_.sessions.size() > sessions_that_may_idle && !worker_.is_stopping;
}

void Lobby::receive(Descriptor socket, const Endpoint& peer, bool is_intercepted) {
  if (!is_in_use()) return ClientSession::start(worker_, std::move(socket), peer, is_intercepted);

  Guest& guest = guests_.emplace_back(*this, std::move(socket));
  guest.peer = peer;
  guest.is_intercepted = is_intercepted;
  guest.deadline = Clock::now() + worker_.config.client_timeout;
  guest.place = std::prev(guests_.end());
  if (!poller_.watch(guest.socket.get(), EPOLLIN, guest)) return serve(guest);
  if (!is_timer_set_) close_silent();
}

void Lobby::clear() {
  while (!guests_.empty()) serve(guests_.front());
}

void Lobby::serve(Guest& guest) {
  poller_.forget(guest.socket.get(), guest);
  std::list<Guest> leaving;
  leaving.splice(leaving.end(), guests_, guest.place);
  ClientSession::start(worker_, std::move(guest.socket), guest.peer, guest.is_intercepted);
}

void Lobby::close_silent() {
  for (; !guests_.empty() && guests_.front().deadline <= Clock::now(); guests_.pop_front()) {
    poller_.forget(guests_.front().socket.get(), guests_.front());
    worker_.shared.clients.leave(guests_.front().peer.address);
  }
  is_timer_set_ = !guests_.empty();
  if (!is_timer_set_) return;
  timer_.expires_at(guests_.front().deadline);
  timer_.async_wait([this](ErrorCode cancelled) {
    if (!cancelled) close_silent();
  });
}

}  // namespace translucent::cache
