#include "common/net/udp_port.h"

#include <netinet/in.h>

#include "common/error.h"
#include "common/net/socket_buffers.h"

namespace translucent {

constexpr int datagrams_per_turn = 8192;

Result<UdpPort> UdpPort::open(std::uint16_t port, std::string_view option) {
  constexpr int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
  Descriptor opened{socket(AF_INET6, type, 0)};
  const int off = 0;
  const bool is_dual_stack = opened && setsockopt(opened.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off) == 0;
  if (!is_dual_stack) opened = Descriptor{socket(AF_INET, type, 0)};

  const SocketAddress local{{is_dual_stack ? IpAddress{IpAddress::V6{}} : IpAddress{}, port}};
  if (bind(opened.get(), local.get(), local.size()) < 0) {
    return Error{bind_advice(fmt::format("UDP port {}", port), errno, option)};
  }
  enlarge_buffers(opened.get());
  const int on = 1;
  setsockopt(opened.get(), is_dual_stack ? int{IPPROTO_IPV6} : int{IPPROTO_IP},
             is_dual_stack ? IPV6_RECVPKTINFO : IP_PKTINFO, &on, sizeof on);
  return UdpPort{std::move(opened)};
}

// Linux lets a dual-stack socket take an IPv4 socket address as it is.
int UdpPort::send(const Endpoint& destination, Bytes payload) const {
  const SocketAddress address{destination};
  return sendto(socket_.get(), payload.data(), payload.size(), 0, address.get(), address.size()) < 0 ? errno : 0;
}

void UdpPort::receive(const std::function<void(const Endpoint&, Bytes)>& take) const {
  serve([&](const Endpoint& source, Bytes payload) {
    take(source, payload);
    return std::vector<std::uint8_t>{};
  });
}

void UdpPort::serve(const std::function<std::vector<std::uint8_t>(const Endpoint&, Bytes)>& answer) const {
  std::array<std::uint8_t, 2048> payload{};
  for (int count = 0; count < datagrams_per_turn; ++count) {
    sockaddr_storage source{};
    iovec content{payload.data(), payload.size()};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> asked_address{};
    msghdr envelope{&source, sizeof source, &content, 1, asked_address.data(), asked_address.size()};
    const ssize_t size = recvmsg(socket_.get(), &envelope, 0);
    if (size < 0) return;

    auto reply = answer(Endpoint::from(reinterpret_cast<sockaddr&>(source)), Bytes{payload}.first(size));
    content = {reply.data(), reply.size()};
    if (!reply.empty()) sendmsg(socket_.get(), &envelope, 0);
  }
}

}  // namespace translucent
