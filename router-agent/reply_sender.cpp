#include "router-agent/reply_sender.h"

#include <net/ethernet.h>

#include <bit>

#include "common/error.h"
#include "common/net/socket_buffers.h"

namespace translucent::agent {
namespace {

/// IP_PROTOCOL, which older headers lack. A kernel without it refuses the packet, which is better than to send it in
/// clear.
constexpr int ip_protocol = 52;

Descriptor open_sending(int family, int type, int protocol) {
  Descriptor opened{socket(family, type | SOCK_CLOEXEC | SOCK_NONBLOCK, protocol)};
  if (opened) enlarge_buffers(opened.get());
  return opened;
}

void set_destination(msghdr& message, const auto& address) {
  std::memcpy(message.msg_name, &address, sizeof address);
  message.msg_namelen = sizeof address;
}

void add_control(msghdr& message, int level, int type, const auto& value) {
  auto* control = reinterpret_cast<cmsghdr*>(static_cast<char*>(message.msg_control) + message.msg_controllen);
  *control = {.cmsg_len = CMSG_LEN(sizeof value), .cmsg_level = level, .cmsg_type = type};
  std::memcpy(CMSG_DATA(control), &value, sizeof value);
  message.msg_controllen += CMSG_SPACE(sizeof value);
}

// Routing rules and IPsec policies see only what these say, and nothing of the packet's own headers.
void address_routed(msghdr& message, const IpAddress& source, const IpAddress& destination, const SendPath& path) {
  if (destination.is_v4()) {
    set_destination(message, sockaddr_in{AF_INET, 0, std::bit_cast<in_addr>(destination.v4())});
    add_control(message, IPPROTO_IP, IP_PKTINFO,
                in_pktinfo{static_cast<int>(path.interface), std::bit_cast<in_addr>(source.v4())});
    if (path.names_protocol) add_control(message, IPPROTO_IP, ip_protocol, int{IPPROTO_UDP});
  } else {
    const in_port_t protocol = htons(path.names_protocol ? IPPROTO_UDP : 0);
    set_destination(message, sockaddr_in6{AF_INET6, protocol, 0, std::bit_cast<in6_addr>(destination.v6())});
    add_control(message, IPPROTO_IPV6, IPV6_PKTINFO, in6_pktinfo{std::bit_cast<in6_addr>(source.v6()), path.interface});
  }
  if (path.mark != 0) add_control(message, SOL_SOCKET, SO_MARK, path.mark);
}

void address_to_neighbour(msghdr& message, bool is_v4, const SendPath& path) {
  sockaddr_ll neighbour{.sll_family = AF_PACKET,
                        .sll_protocol = htons(is_v4 ? ETHERTYPE_IP : ETHERTYPE_IPV6),
                        .sll_ifindex = static_cast<int>(path.interface),
                        .sll_halen = sizeof path.neighbour};
  std::ranges::copy(path.neighbour, neighbour.sll_addr);
  set_destination(message, neighbour);
}

}  // namespace

ReplySender::ReplySender() : v4_socket_{open_sending(AF_INET, SOCK_RAW, IPPROTO_RAW)} {
  if (!v4_socket_) {
    fail("cannot open a raw socket: {}", errno == EPERM ? "needs CAP_NET_RAW; run as root" : errno_text());
  }
  v6_socket_ = open_sending(AF_INET6, SOCK_RAW, IPPROTO_RAW);
  const int on = 1;
  setsockopt(v6_socket_.get(), IPPROTO_IPV6, IPV6_FREEBIND, &on, sizeof on);
  link_socket_ = open_sending(AF_PACKET, SOCK_DGRAM, 0);
  buffers_.resize(capacity * max_packet_size);
}

MutableBytes ReplySender::next_buffer() {
  assert(count_ < capacity);
  return MutableBytes{buffers_}.subspan(used_, max_packet_size);
}

std::size_t ReplySender::add(Bytes packet, const IpAddress& source, const IpAddress& destination,
                             const SendPath& path) {
  assert(packet.data() == next_buffer().data());
  Envelope& envelope = envelopes_[count_];
  envelope.content = {next_buffer().data(), packet.size()};
  msghdr& message = messages_[count_].msg_hdr;
  message = {&envelope.destination, 0, &envelope.content, 1, envelope.control.data()};
  if (path.is_routed) {
    envelope.socket = (destination.is_v4() ? v4_socket_ : v6_socket_).get();
    address_routed(message, source, destination, path);
  } else {
    envelope.socket = link_socket_.get();
    address_to_neighbour(message, destination.is_v4(), path);
  }
  used_ += packet.size();
  return count_++;
}

std::span<const int> ReplySender::send() {
  const std::size_t count = std::exchange(count_, 0);
  outcomes_.fill(0);
  for (std::size_t next = 0; next < count;) {
    const int socket = envelopes_[next].socket;
    std::size_t end = next;
    while (end < count && envelopes_[end].socket == socket) ++end;
    // The call stops at a packet that fails, and gives its error only when that packet comes first.
    const int sent = sendmmsg(socket, &messages_[next], end - next, 0);
    if (sent > 0) {
      next += static_cast<std::size_t>(sent);
    } else {
      outcomes_[next++] = errno;
    }
  }
  used_ = 0;
  return std::span{outcomes_}.first(count);
}

}  // namespace translucent::agent
