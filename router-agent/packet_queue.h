// The agent's end of a netfilter queue. Packets come in batches, and each batch gets its verdicts before the next is
// read:
//
//   receive ──> send_verdicts ──> receive ...
#pragma once

#include <sys/socket.h>

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "common/bytes.h"
#include "router-agent/batch.h"
#include "router-agent/send_path.h"
#include "router-agent/verdict_runs.h"

struct mnl_socket;

namespace translucent::agent {

struct QueuedPacket {
  std::uint32_t id = 0;
  Ingress ingress;
  Bytes bytes;
};

/// A netfilter queue. When it is full, the kernel forwards packets unseen, or if it fails closed, drops them.
class PacketQueue {
 public:
  PacketQueue(std::uint16_t number, bool fails_closed);

  int descriptor() const;

  /// Up to `batch_size` packets, without waiting. They last until the next call.
  std::span<const QueuedPacket> receive();

  /// Settles all the packets of the last `receive` in one system call.
  void send_verdicts(std::span<const PacketVerdict> verdicts);

 private:
  void bind(bool fails_closed);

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
