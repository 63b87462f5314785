#pragma once

#include <memory>

#include "netns-testbed/site.h"

struct pcap;

namespace translucent::comparison {

/// Counts the UDP datagrams that cross a testbed's links from now on, each once however many links it crosses.
///
/// The kernel counts what passes a capture's filter even when the buffer is full. So nothing is read, none is missed,
/// and no thread competes with the caches.
class PacketCounter {
 public:
  /// `filter` is in tcpdump's language.
  PacketCounter(const testbed::Site& site, std::string_view filter);

  std::uint64_t count() const { return total() - at_start_; }

 private:
  unsigned total() const;

  std::unique_ptr<pcap, void (*)(pcap*)> handle_;
  unsigned at_start_ = 0;
};

}  // namespace translucent::comparison
