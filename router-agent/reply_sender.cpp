#include "router-agent/reply_sender.h"

#include <netinet/in.h>

#include "common/error.h"
#include "common/socket_buffers.h"

namespace translucent::agent {
namespace {

Descriptor open_raw(int family) {
  Descriptor opened{socket(family, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_RAW)};
  if (opened) enlarge_buffers(opened.get());
  return opened;
}

}  // namespace

ReplySender::ReplySender() : v4_socket_{open_raw(AF_INET)} {
  if (!v4_socket_) {
    fail("cannot open a raw socket: {}", errno == EPERM ? "needs CAP_NET_RAW; run as root" : errno_text());
  }
  v6_socket_ = open_raw(AF_INET6);
  buffers_.resize(capacity * max_packet_size);
  destinations_.reserve(capacity);
}

MutableBytes ReplySender::next_buffer() {
  assert(destinations_.size() < capacity);
  return MutableBytes{buffers_}.subspan(used_, max_packet_size);
}

std::size_t ReplySender::add(Bytes packet, const IpAddress& destination) {
  assert(packet.data() == next_buffer().data());
  const std::size_t place = destinations_.size();
  packets_[place] = {next_buffer().data(), packet.size()};
  used_ += packet.size();
  const SocketAddress& address = destinations_.emplace_back(Endpoint{destination, 0});
  messages_[place].msg_hdr = {const_cast<sockaddr*>(address.get()), address.size(), &packets_[place], 1};
  return place;
}

std::span<const int> ReplySender::send() {
  const std::size_t count = destinations_.size();
  outcomes_.fill(0);
  for (std::size_t next = 0; next < count;) {
    const int family = destinations_[next].family();
    std::size_t end = next;
    while (end < count && destinations_[end].family() == family) ++end;
    // The call stops at a packet that fails, and gives its error only when that packet comes first.
    const int sent = sendmmsg((family == AF_INET ? v4_socket_ : v6_socket_).get(), &messages_[next], end - next, 0);
    if (sent > 0) {
      next += static_cast<std::size_t>(sent);
    } else {
      outcomes_[next++] = errno;
    }
  }
  destinations_.clear();
  used_ = 0;
  return std::span{outcomes_}.first(count);
}

}  // namespace translucent::agent
