#pragma once

#include <sys/socket.h>

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "common/bytes.h"
#include "router-agent/batch.h"
#include "router-agent/verdict_runs.h"

struct mnl_socket;

namespace translucent::agent {

struct QueuedPacket {
  std::uint32_t id = 0;
  unsigned interface_index = 0;  ///< Where it came in; 0 if the kernel does not say.
  Bytes bytes;
};

/// A netfilter queue. It fails open: when it is full, the kernel forwards packets unseen.
class PacketQueue {
 public:
  explicit PacketQueue(std::uint16_t number);

  int descriptor() const;

  /// Up to `batch_size` packets, without waiting. They last until the next call.
  std::span<const QueuedPacket> receive();

  /// Settles all the packets of the last `receive` in one system call.
  void settle(std::span<const PacketFate> fates);

 private:
  void bind();

  std::uint16_t number_;
  std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket_;
  std::vector<char> inbox_;
  std::array<iovec, batch_size> slots_{};
  std::array<mmsghdr, batch_size> messages_{};
  std::vector<QueuedPacket> packets_;
  VerdictRuns runs_;
  std::vector<char> outbox_;
};

}  // namespace translucent::agent
