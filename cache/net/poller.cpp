#include "cache/net/poller.h"

#include "common/error.h"

namespace translucent::cache {

Poller::Poller(asio::execution_context& loop)
    : service{loop},
      set_{static_cast<asio::io_context&>(loop).get_executor(),
           checked(epoll_create1(EPOLL_CLOEXEC), "make an event loop")} {
  wait();
}

bool Poller::watch(int descriptor, std::uint32_t events, Watcher& watcher) {
  epoll_event wanted{.events = events | EPOLLET, .data = {.ptr = &watcher}};
  const bool is_new = !watcher.is_linked();
  if (epoll_ctl(set_.native_handle(), is_new ? EPOLL_CTL_ADD : EPOLL_CTL_MOD, descriptor, &wanted) < 0) return false;
  if (is_new) watchers_.push_back(watcher);
  return true;
}

void Poller::forget(int descriptor, Watcher& watcher) {
  if (!watcher.is_linked()) return;
  // A close would not do, while anything else refers to the socket.
  epoll_ctl(set_.native_handle(), EPOLL_CTL_DEL, descriptor, nullptr);
  watchers_.erase(watchers_.iterator_to(watcher));
  for (epoll_event& event : undelivered_) {
    if (event.data.ptr == &watcher) event.data.ptr = nullptr;
  }
}

void Poller::shutdown() {
  while (!watchers_.empty()) {
    Watcher& watcher = watchers_.front();
    watchers_.pop_front();
    watcher.abandon();
  }
}

void Poller::wait() {
  set_.async_wait(asio::posix::descriptor_base::wait_read, [this](ErrorCode cancelled) {
    if (cancelled) return;
    dispatch();
    wait();
  });
}

void Poller::dispatch() {
  std::array<epoll_event, 128> events;
  const int count = epoll_wait(set_.native_handle(), events.data(), events.size(), 0);
  if (count > 0) last_event_count_ = count;
  for (undelivered_ = std::span{events}.first(std::max(count, 0)); !undelivered_.empty();) {
    const epoll_event event = undelivered_.front();
    undelivered_ = undelivered_.subspan(1);
    if (event.data.ptr != nullptr) static_cast<Watcher*>(event.data.ptr)->notice(event.events);
  }
}

}  // namespace translucent::cache
