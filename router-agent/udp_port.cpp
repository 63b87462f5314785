#include "router-agent/udp_port.h"

#include <netinet/in.h>

#include "common/error.h"
#include "common/socket_buffers.h"

namespace translucent::agent {

constexpr int datagrams_per_turn = 8192;

Result<UdpPort> UdpPort::open(std::uint16_t port, std::string_view option) {
  constexpr int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
  Descriptor opened{socket(AF_INET6, type, 0)};
  const int off = 0;
  const bool is_dual_stack = opened && setsockopt(opened.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off) == 0;
  if (!is_dual_stack) opened = Descriptor{socket(AF_INET, type, 0)};

  const SocketAddress local{{is_dual_stack ? IpAddress{IpAddress::V6{}} : IpAddress{}, port}};
  if (bind(opened.get(), local.get(), local.size()) < 0)
    return Error{bind_advice(fmt::format("UDP port {}", port), errno, option)};
  enlarge_buffers(opened.get());
  return UdpPort{std::move(opened)};
}

// Linux lets a dual-stack socket take an IPv4 socket address as it is.
int UdpPort::send(const Endpoint& destination, Bytes payload) const {
  const SocketAddress address{destination};
  return sendto(socket_.get(), payload.data(), payload.size(), 0, address.get(), address.size()) < 0 ? errno : 0;
}

void UdpPort::receive(const std::function<void(const Endpoint&, Bytes)>& take) const {
  std::array<std::uint8_t, 2048> payload{};
  for (int count = 0; count < datagrams_per_turn; ++count) {
    sockaddr_storage storage{};
    auto& source = reinterpret_cast<sockaddr&>(storage);
    socklen_t source_size = sizeof storage;
    const ssize_t size = recvfrom(socket_.get(), payload.data(), payload.size(), 0, &source, &source_size);
    if (size < 0) return;
    take(Endpoint::from(source), Bytes{payload}.first(size));
  }
}

}  // namespace translucent::agent
