// Usage: bare_sender FILE
// Answers every read on port 3128 with that file, by sendfile. It parses nothing, so it bounds what a server can do.
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>

#include <array>
#include <csignal>
#include <map>
#include <optional>
#include <span>

#include "common/descriptor.h"
#include "common/error.h"

namespace translucent::bench {
namespace {

struct Peer {
  Descriptor socket;
  std::optional<off_t> sent;  ///< Of the response under way.
};

void cork(const Peer& peer, off_t size, int is_on) {
  if (size > 256 * 1024L) setsockopt(peer.socket.get(), IPPROTO_TCP, TCP_CORK, &is_on, sizeof is_on);
}

/// False once it has gone.
bool serve(Peer& peer, const std::string& head, int file, off_t size) {
  if (!peer.sent) {
    std::array<char, 1024> request;
    const ssize_t got = recv(peer.socket.get(), request.data(), request.size(), 0);
    if (got <= 0) return got < 0 && errno == EAGAIN;
    cork(peer, size, 1);
    send(peer.socket.get(), head.data(), head.size(), MSG_MORE);
    peer.sent = 0;
  }
  while (*peer.sent < size) {
    if (sendfile(peer.socket.get(), file, &*peer.sent, size - *peer.sent) <= 0) return errno == EAGAIN;
  }
  cork(peer, size, 0);
  peer.sent.reset();
  return true;
}

[[noreturn]] void run(const char* path) {
  std::signal(SIGPIPE, SIG_IGN);
  const int file = checked(open(path, O_RDONLY), "open the file");
  const off_t size = lseek(file, 0, SEEK_END);
  const std::string head = fmt::format("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", size);

  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  const int on = 1;
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(3128)};
  checked(bind(listener, reinterpret_cast<const sockaddr*>(&address), sizeof address), "bind port 3128");
  listen(listener, SOMAXCONN);

  const int events = epoll_create1(0);
  const auto watch = [&](int socket, std::uint32_t kinds) {
    epoll_event wanted{.events = kinds, .data = {.fd = socket}};
    epoll_ctl(events, EPOLL_CTL_ADD, socket, &wanted);
  };
  watch(listener, EPOLLIN);
  for (std::map<int, Peer> peers;;) {
    std::array<epoll_event, 64> ready{};
    for (const auto& event : std::span{ready}.first(std::max(epoll_wait(events, ready.data(), ready.size(), -1), 0))) {
      if (const int socket = event.data.fd; socket != listener) {
        if (!serve(peers[socket], head, file, size)) peers.erase(socket);
      } else if (const int accepted = accept4(listener, nullptr, nullptr, SOCK_NONBLOCK); accepted >= 0) {
        peers[accepted].socket = Descriptor{accepted};
        watch(accepted, EPOLLIN | EPOLLOUT | EPOLLET);
      }
    }
  }
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) try {
  if (argc != 2) translucent::fail("usage: bare_sender FILE");
  translucent::bench::run(argv[1]);
} catch (const std::exception& failure) {
  fputs(failure.what(), stderr);
  return 1;
}
