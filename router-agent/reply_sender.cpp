#include "router-agent/reply_sender.h"

#include <bit>

#include "common/error.h"

namespace translucent::agent {

ReplySender::ReplySender()
    : socket_{socket(AF_INET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_RAW)},
      buffers_(batch_size * max_packet_size) {
  if (!socket_) fail("cannot open a raw socket: {}", errno == EPERM ? "needs CAP_NET_RAW; run as root" : errno_text());
}

MutableBytes ReplySender::next_buffer() {
  assert(count_ < batch_size);
  return MutableBytes{buffers_}.subspan(count_ * max_packet_size, max_packet_size);
}

void ReplySender::add(Bytes packet, const IpAddress& destination) {
  assert(packet.data() == next_buffer().data());
  destinations_[count_] = {.sin_family = AF_INET, .sin_addr = std::bit_cast<in_addr>(destination.v4())};
  packets_[count_] = {next_buffer().data(), packet.size()};
  messages_[count_].msg_hdr = {.msg_name = &destinations_[count_],
                               .msg_namelen = sizeof(sockaddr_in),
                               .msg_iov = &packets_[count_],
                               .msg_iovlen = 1};
  ++count_;
}

std::span<const int> ReplySender::send() {
  outcomes_.fill(0);
  // The call stops at a packet that fails, and gives its error only when that packet comes first.
  for (std::size_t next = 0; next < count_;) {
    const int sent = sendmmsg(socket_.get(), &messages_[next], static_cast<unsigned>(count_ - next), 0);
    if (sent > 0) {
      next += static_cast<std::size_t>(sent);
    } else {
      outcomes_[next++] = errno;
    }
  }
  return std::span{outcomes_}.first(std::exchange(count_, 0));
}

}  // namespace translucent::agent
