#include "cache/client/idle_connections.h"

namespace translucent::cache {

IdleConnections::~IdleConnections() {
  for (Entry& entry : entries_) poller_.forget(entry.client.socket.get(), entry);
}

void IdleConnections::add(Client client, Instant deadline) {
  Entry& entry = entries_.emplace_back(*this, std::move(client), deadline);
  entry.place = std::prev(entries_.end());
  if (!poller_.watch(entry.client.socket.get(), EPOLLIN, entry)) return release(entry);
  if (!is_timer_set_) close_silent();
}

void IdleConnections::release_all() {
  while (!entries_.empty()) release(entries_.front());
}

void IdleConnections::release(Entry& entry) {
  poller_.forget(entry.client.socket.get(), entry);
  std::list<Entry> leaving;
  leaving.splice(leaving.end(), entries_, entry.place);
  on_input_(std::move(entry.client));
}

void IdleConnections::close_silent() {
  for (; !entries_.empty() && entries_.front().deadline <= Clock::now(); entries_.pop_front()) {
    poller_.forget(entries_.front().client.socket.get(), entries_.front());
  }
  is_timer_set_ = !entries_.empty();
  if (!is_timer_set_) return;
  timer_.expires_at(entries_.front().deadline);
  timer_.async_wait([this](ErrorCode cancelled) {
    if (!cancelled) close_silent();
  });
}

}  // namespace translucent::cache
