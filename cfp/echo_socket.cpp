#include "cfp/echo_socket.h"

#include <linux/filter.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include <cstring>

#include "cfp/raw_socket.h"
#include "common/error.h"
#include "common/net/datagram.h"
#include "common/net/socket_buffers.h"
#include "common/wire/ip_packet.h"

namespace translucent::cfp {
namespace {

constexpr std::size_t icmp_header_size = 8;

std::uint8_t request_type(bool is_v4) {
  return is_v4 ? ICMP_ECHO : ICMP6_ECHO_REQUEST;
}

void attach_filter(const Descriptor& socket, bool is_v4) {
  const std::uint8_t reply_type = is_v4 ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY;
  // X is where the ICMP header starts: an IPv4 socket sees the IP header too.
  std::array<sock_filter, 10> program{{
      {static_cast<std::uint16_t>(is_v4 ? BPF_LDX | BPF_B | BPF_MSH : BPF_LDX | BPF_IMM), 0, 0, 0},
      {BPF_LD | BPF_B | BPF_IND, 0, 0, 0},
      {BPF_JMP | BPF_JEQ, 0, 2, request_type(is_v4)},
      {BPF_LD | BPF_IND, 0, 0, icmp_header_size},
      {BPF_JMP | BPF_JEQ, 3, 4, Ping::magic},
      {BPF_JMP | BPF_JEQ, 0, 3, reply_type},
      {BPF_LD | BPF_IND, 0, 0, icmp_header_size},
      {BPF_JMP | BPF_JEQ, 0, 1, witness_magic},
      {BPF_RET, 0, 0, UINT32_MAX},
      {BPF_RET, 0, 0, 0},
  }};
  set_option(socket, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{program.size(), program.data()});
}

/// Room for a packet's interface and hop limit.
struct Control {
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(int))> bytes{};
};

template <class Value>
Value find_control(msghdr& message, int type) {
  Value value{};
  for (cmsghdr* control = CMSG_FIRSTHDR(&message); control != nullptr; control = CMSG_NXTHDR(&message, control)) {
    if (control->cmsg_type == type) std::memcpy(&value, CMSG_DATA(control), sizeof value);
  }
  return value;
}

}  // namespace

EchoSocket::EchoSocket(const IpAddress& self)
    : self_{self},
      socket_{self.is_v4() ? open_raw_socket(AF_INET, SOCK_RAW, IPPROTO_ICMP)
                           : open_raw_socket(AF_INET6, SOCK_RAW, IPPROTO_ICMPV6)} {
  attach_filter(socket_, self.is_v4());
  const int level = self.is_v4() ? int{IPPROTO_IP} : int{IPPROTO_IPV6};
  set_option(socket_, level, self.is_v4() ? IP_TTL : IPV6_UNICAST_HOPS, int{link_hop_limit});
  set_option(socket_, level, self.is_v4() ? IP_RECVTTL : IPV6_RECVHOPLIMIT, 1);
  set_option(socket_, level, self.is_v4() ? IP_PKTINFO : IPV6_RECVPKTINFO, 1);
  // As for routing protocols, so that a busy link's queues let pings go first.
  set_option(socket_, level, self.is_v4() ? IP_TOS : IPV6_TCLASS, int{IPTOS_PREC_INTERNETCONTROL});
  enlarge_buffers(socket_.get());
}

int EchoSocket::send(const IpAddress& to, unsigned interface, Bytes payload) {
  std::vector<std::uint8_t> packet(icmp_header_size + payload.size());
  ByteWriter out{packet};
  out.number(request_type(to.is_v4()));
  out.bytes(std::array<std::uint8_t, 3>{});  // The code and the checksum.
  out.number(std::uint16_t{0xcf00});         // The identifier.
  out.number(++sequence_);
  out.bytes(payload);
  // For ICMPv6 the kernel does it.
  if (to.is_v4()) ByteWriter{std::span{packet}.subspan(2)}.number(internet_checksum(packet));

  return send_datagram(socket_.get(), {to, 0}, packet, InterfaceAddress{interface, self_});
}

std::optional<EchoSocket::Received> EchoSocket::receive() {
  sockaddr_storage source{};
  iovec content{inbox_.data(), inbox_.size()};
  Control control;
  msghdr message{&source, sizeof source, &content, 1, &control, sizeof control};
  const ssize_t size = recvmsg(socket_.get(), &message, 0);
  if (size < 0) return std::nullopt;

  Received received;
  received.echo.source = Endpoint::from(reinterpret_cast<sockaddr&>(source)).address;
  Bytes icmp = Bytes{inbox_}.first(size);
  if (self_.is_v4()) {
    received.interface = find_control<in_pktinfo>(message, IP_PKTINFO).ipi_ifindex;
    received.echo.hop_limit = find_control<int>(message, IP_TTL);
    const auto packet = parse_ipv4(icmp);
    icmp = packet && internet_checksum(packet->payload) == 0 ? packet->payload : Bytes{};
  } else {
    received.interface = find_control<in6_pktinfo>(message, IPV6_PKTINFO).ipi6_ifindex;
    received.echo.hop_limit = find_control<int>(message, IPV6_HOPLIMIT);
  }
  if (icmp.size() >= icmp_header_size) {
    received.is_reply = icmp[0] != request_type(self_.is_v4());
    received.echo.payload = icmp.subspan(icmp_header_size);
  }
  return received;
}

}  // namespace translucent::cfp
