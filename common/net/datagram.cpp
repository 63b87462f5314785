#include "common/net/datagram.h"

#include <netinet/in.h>

#include <bit>

namespace translucent {
namespace {

void put_control(msghdr& message, int level, int type, const auto& value) {
  cmsghdr& control = *CMSG_FIRSTHDR(&message);
  control.cmsg_level = level;
  control.cmsg_type = type;
  control.cmsg_len = CMSG_LEN(sizeof value);
  std::memcpy(CMSG_DATA(&control), &value, sizeof value);
  message.msg_controllen = CMSG_SPACE(sizeof value);
}

}  // namespace

int send_datagram(int socket, const Endpoint& destination, Bytes payload,
                  const std::optional<InterfaceAddress>& source) {
  const SocketAddress address{destination};
  iovec content{const_cast<std::uint8_t*>(payload.data()), payload.size()};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control{};
  msghdr message{const_cast<sockaddr*>(address.get()), address.size(), &content, 1, control.data(),
                 source ? control.size() : 0};
  if (source && destination.address.is_v4()) {
    put_control(message, IPPROTO_IP, IP_PKTINFO,
                in_pktinfo{static_cast<int>(source->interface_index), std::bit_cast<in_addr>(source->address.v4())});
  } else if (source) {
    put_control(message, IPPROTO_IPV6, IPV6_PKTINFO,
                in6_pktinfo{std::bit_cast<in6_addr>(source->address.v6()), source->interface_index});
  }
  return sendmsg(socket, &message, 0) < 0 ? errno : 0;
}

}  // namespace translucent
