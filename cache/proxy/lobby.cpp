#include "cache/proxy/lobby.h"

#include "cache/proxy/client_session.h"
#include "cache/worker.h"

namespace translucent::cache {

constexpr std::size_t sessions_that_may_idle = 128;

Lobby::Lobby(Worker& worker) : worker_{worker}, poller_{Poller::of(worker.executor)}, timer_{worker.executor} {}

Lobby::~Lobby() {
  for (Guest& guest : guests_) poller_.forget(guest.client.socket.get(), guest);
}

bool Lobby::is_in_use() const {
  return worker_.sessions.size() > sessions_that_may_idle && !worker_.is_stopping;
}

void Lobby::receive(Client client) {
  if (!is_in_use()) return ClientSession::start(worker_, std::move(client));
  Guest& guest = guests_.emplace_back(*this, std::move(client), Clock::now() + worker_.config.client_timeout);
  guest.place = std::prev(guests_.end());
  if (!poller_.watch(guest.client.socket.get(), EPOLLIN, guest)) return serve(guest);
  if (!is_timer_set_) close_silent();
}

void Lobby::clear() {
  while (!guests_.empty()) serve(guests_.front());
}

void Lobby::serve(Guest& guest) {
  poller_.forget(guest.client.socket.get(), guest);
  std::list<Guest> leaving;
  leaving.splice(leaving.end(), guests_, guest.place);
  ClientSession::start(worker_, std::move(guest.client));
}

void Lobby::close_silent() {
  for (; !guests_.empty() && guests_.front().deadline <= Clock::now(); guests_.pop_front()) {
    poller_.forget(guests_.front().client.socket.get(), guests_.front());
  }
  is_timer_set_ = !guests_.empty();
  if (!is_timer_set_) return;
  timer_.expires_at(guests_.front().deadline);
  timer_.async_wait([this](ErrorCode cancelled) {
    if (!cancelled) close_silent();
  });
}

}  // namespace translucent::cache
