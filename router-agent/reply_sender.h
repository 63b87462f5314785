#pragma once

#include <array>
#include <span>
#include <vector>

#include "common/descriptor.h"
#include "router-agent/batch.h"

namespace translucent::agent {

/// Sends whole IP packets in batches. The sockets are raw because an answer's source is not an address of the router.
class ReplySender {
 public:
  ReplySender();

  /// Where to write the next packet.
  MutableBytes next_buffer();

  /// Adds the packet that was written to `next_buffer()` to the batch, and returns its place there.
  std::size_t add(Bytes packet, const IpAddress& destination);

  /// Sends the batch. Returns, for each packet in turn, 0 or the errno that kept it back.
  std::span<const int> send();

 private:
  /// An answer and a forwarded query for each packet.
  static constexpr std::size_t capacity = 2 * batch_size;

  Descriptor v4_socket_;
  Descriptor v6_socket_;  ///< Empty on a kernel without IPv6.
  std::vector<std::uint8_t> buffers_;
  std::size_t used_ = 0;
  std::vector<SocketAddress> destinations_;
  std::array<iovec, capacity> packets_{};
  std::array<mmsghdr, capacity> messages_{};
  std::array<int, capacity> outcomes_{};
};

}  // namespace translucent::agent
