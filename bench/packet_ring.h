#pragma once

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/mman.h>

#include <atomic>

#include "common/bytes.h"
#include "common/descriptor.h"
#include "common/error.h"

namespace translucent::testbed {

/// The short IPv4 packets that an interface receives, with no system call for each.
class PacketRing {
 public:
  /// In the calling thread's network.
  explicit PacketRing(const std::string& interface)
      : socket_{checked(socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0), "open a packet socket")} {
    set(PACKET_VERSION, int{TPACKET_V2});
    set(PACKET_IGNORE_OUTGOING, 1);
    set(PACKET_RX_RING, tpacket_req{ring_size, 1, slot_size, ring_size / slot_size});
    const sockaddr_ll all{AF_PACKET, htons(ETH_P_ALL), static_cast<int>(if_nametoindex(interface.c_str()))};
    checked(bind(socket_.get(), reinterpret_cast<const sockaddr*>(&all), sizeof all), "bind a packet socket");
    ring_ = static_cast<std::uint8_t*>(mmap(nullptr, ring_size, PROT_READ | PROT_WRITE, MAP_SHARED, socket_.get(), 0));
    if (ring_ == MAP_FAILED) fail("cannot map a packet ring: {}", errno_text());
  }
  PacketRing(const PacketRing&) = delete;
  ~PacketRing() { munmap(ring_, ring_size); }

  /// Calls `take(packet, has_checksum)` for each that has come. A veth does not fill in a socket's UDP checksum.
  void drain(auto take) {
    for (;; next_ = (next_ + slot_size) % ring_size) {
      auto& slot = *reinterpret_cast<tpacket2_hdr*>(ring_ + next_);
      const std::atomic_ref shared_status{slot.tp_status};
      const std::uint32_t status = shared_status.load(std::memory_order_acquire);
      if ((status & TP_STATUS_USER) == 0) return;
      const auto& link = *reinterpret_cast<const sockaddr_ll*>(ring_ + next_ + TPACKET_ALIGN(sizeof slot));
      if (link.sll_protocol == htons(ETH_P_IP) && link.sll_pkttype == PACKET_HOST) {
        take(Bytes{ring_ + next_ + slot.tp_net, slot.tp_snaplen}, (status & TP_STATUS_CSUMNOTREADY) == 0);
      }
      shared_status.store(TP_STATUS_KERNEL, std::memory_order_release);
    }
  }

 private:
  static constexpr unsigned slot_size = 256;
  static constexpr unsigned ring_size = 512 * slot_size;

  void set(int option, const auto& value) {
    checked(setsockopt(socket_.get(), SOL_PACKET, option, &value, sizeof value), "set up a packet ring");
  }

  Descriptor socket_;
  std::uint8_t* ring_ = nullptr;
  std::size_t next_ = 0;
};

}  // namespace translucent::testbed
