#pragma once

#include <netinet/in.h>

#include <array>
#include <span>
#include <vector>

#include "common/descriptor.h"
#include "router-agent/batch.h"

namespace translucent::agent {

/// Sends whole IP packets in batches. The socket is raw because an answer's source is not an address of the router.
class ReplySender {
 public:
  ReplySender();

  /// Where to write the next packet.
  MutableBytes next_buffer();

  /// Adds the packet that was written to `next_buffer()` to the batch.
  void add(Bytes packet, const IpAddress& destination);

  /// Sends the batch. Returns, for each packet in turn, 0 or the errno that kept it back.
  std::span<const int> send();

 private:
  Descriptor socket_;
  std::vector<std::uint8_t> buffers_;
  std::array<sockaddr_in, batch_size> destinations_{};
  std::array<iovec, batch_size> packets_{};
  std::array<mmsghdr, batch_size> messages_{};
  std::array<int, batch_size> outcomes_{};
  std::size_t count_ = 0;
};

}  // namespace translucent::agent
