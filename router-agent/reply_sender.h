#pragma once

#include <linux/if_packet.h>
#include <netinet/in.h>

#include <array>
#include <span>
#include <vector>

#include "common/descriptor.h"
#include "router-agent/batch.h"
#include "router-agent/send_path.h"

namespace translucent::agent {

/// Sends whole IP packets in batches. The sockets are raw because an answer's source is not an address of the router.
class ReplySender {
 public:
  ReplySender();

  /// Where to write the next packet.
  MutableBytes next_buffer();

  /// Adds the packet that was written to `next_buffer()` to the batch, and returns its place there.
  std::size_t add(Bytes packet, const IpAddress& source, const IpAddress& destination, const SendPath& path);

  /// Sends the batch. Returns, for each packet in turn, 0 or the errno that kept it back.
  std::span<const int> send();

 private:
  /// An answer and a forwarded query for each packet.
  static constexpr std::size_t capacity = 2 * batch_size;

  /// What a packet's `msghdr` points to.
  struct Envelope {
    int socket = -1;
    iovec content{};
    sockaddr_storage destination{};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))> control{};
  };

  Descriptor v4_socket_;
  Descriptor v6_socket_;    ///< Empty on a kernel without IPv6.
  Descriptor link_socket_;  ///< Empty where packet sockets are not allowed.
  std::vector<std::uint8_t> buffers_;
  std::size_t used_ = 0;
  std::size_t count_ = 0;
  std::array<Envelope, capacity> envelopes_{};
  std::array<mmsghdr, capacity> messages_{};
  std::array<int, capacity> outcomes_{};
};

}  // namespace translucent::agent
