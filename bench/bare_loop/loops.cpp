#include "bench/bare_loop/loops.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>

#include <array>
#include <fstream>
#include <span>
#include <thread>

#include "common/error.h"

namespace translucent::bench {
namespace {

int listen_as_proxy() {
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  const int on = 1;
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(3128)};
  checked(bind(listener, reinterpret_cast<const sockaddr*>(&address), sizeof address), "bind port 3128");
  listen(listener, SOMAXCONN);
  return listener;
}

}  // namespace

std::string head_for(std::uint64_t body_size) {
  return fmt::format("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body_size);
}

std::string response_with(const std::filesystem::path& file) {
  std::ifstream stream{file};
  const std::string body{std::istreambuf_iterator{stream}, {}};
  return head_for(body.size()) + body;
}

void run_event_loop(const std::function<bool(int socket)>& serve) {
  const int listener = listen_as_proxy();
  const int events = epoll_create1(0);
  const auto watch = [&](int socket, std::uint32_t kinds) {
    epoll_event wanted{.events = kinds, .data = {.fd = socket}};
    epoll_ctl(events, EPOLL_CTL_ADD, socket, &wanted);
  };
  watch(listener, EPOLLIN);
  for (;;) {
    std::array<epoll_event, 64> ready{};
    for (const auto& event : std::span{ready}.first(std::max(epoll_wait(events, ready.data(), ready.size(), -1), 0))) {
      if (const int socket = event.data.fd; socket != listener) {
        if (!serve(socket)) close(socket);
      } else if (const int accepted = accept4(listener, nullptr, nullptr, SOCK_NONBLOCK); accepted >= 0) {
        watch(accepted, EPOLLIN | EPOLLOUT | EPOLLET);
      }
    }
  }
}

void run_threads(const std::function<void(int socket)>& serve) {
  for (const int listener = listen_as_proxy();;) {
    if (Descriptor socket{accept(listener, nullptr, nullptr)}) {
      std::thread{[&serve, socket = std::move(socket)] { serve(socket.get()); }}.detach();
    }
  }
}

}  // namespace translucent::bench
