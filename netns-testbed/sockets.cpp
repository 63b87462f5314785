#include "netns-testbed/sockets.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include "common/error.h"

namespace translucent::testbed {
namespace {

Descriptor open_socket(const SocketAddress& address, int type) {
  Descriptor opened{checked(socket(address.family(), type | SOCK_CLOEXEC, 0), "open a socket")};
  if (type == SOCK_STREAM) {
    const int on = 1;
    setsockopt(opened.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(opened.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  return opened;
}

Descriptor bound_socket(const Endpoint& local, int type) {
  const SocketAddress address{local};
  Descriptor opened = open_socket(address, type);
  checked(bind(opened.get(), address.get(), address.size()), "bind " + local.to_string());
  return opened;
}

}  // namespace

IpAddress every_address() {
  return Descriptor{socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0)} ? IpAddress{IpAddress::V6{}} : IpAddress{};
}

void limit_waits(const Descriptor& socket) {
  const timeval limit{.tv_sec = patience / 1s};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    setsockopt(socket.get(), SOL_SOCKET, option, &limit, sizeof limit);
  }
}

Descriptor connect_tcp(const Endpoint& server) {
  const SocketAddress address{server};
  Descriptor opened = open_socket(address, SOCK_STREAM);
  limit_waits(opened);
  checked(connect(opened.get(), address.get(), address.size()), "connect to " + server.to_string());
  return opened;
}

Descriptor listen_tcp(const Endpoint& local) {
  Descriptor opened = bound_socket(local, SOCK_STREAM);
  checked(listen(opened.get(), SOMAXCONN), "listen on " + local.to_string());
  return opened;
}

UdpSocket::UdpSocket(const Endpoint& local) : socket_{bound_socket(local, SOCK_DGRAM)} {}

void UdpSocket::send(const Endpoint& destination, Bytes payload) const {
  const SocketAddress address{destination};
  checked(sendto(socket_.get(), payload.data(), payload.size(), 0, address.get(), address.size()), "send a datagram");
}

UdpSocket::Received UdpSocket::receive() const {
  auto received = try_receive(patience);
  if (!received) fail("no datagram came");
  return std::move(*received);
}

std::optional<UdpSocket::Received> UdpSocket::try_receive(Duration limit) const {
  pollfd source{socket_.get(), POLLIN};
  if (poll(&source, 1, static_cast<int>(limit / 1ms)) <= 0) return std::nullopt;

  std::vector<std::uint8_t> payload(65'536);
  sockaddr_storage storage{};
  auto& sender = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  payload.resize(checked(recvfrom(socket_.get(), payload.data(), payload.size(), 0, &sender, &size), "receive"));
  return Received{Endpoint::from(sender), std::move(payload)};
}

}  // namespace translucent::testbed
