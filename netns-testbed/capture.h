#pragma once

#include <memory>
#include <vector>

#include "common/bytes.h"
#include "common/clock.h"
#include "netns-testbed/site.h"

struct pcap;

namespace translucent::testbed {

struct CapturedPacket {
  WallTime time;
  std::string node;
  bool outgoing = false;
  std::vector<std::uint8_t> bytes;  ///< From the IP header on; the first 2 KiB at most.
};

/// The IP packets that some nodes send and receive, their loopback included, from now on. IPv6's own chatter, which is
/// ICMPv6 and multicast, is left out.
class Capture {
 public:
  /// `filter` is in tcpdump's language.
  Capture(const Site& site, const Words& nodes, std::string_view filter = "ip");

  /// In order of time. A packet is captured before it is delivered, so all that led to an effect is here once the
  /// effect shows. Each node holds about 2,000 packets between two calls; the first 1,000,000 are kept.
  const std::vector<CapturedPacket>& packets();

 private:
  struct Tap {
    std::string node;
    std::unique_ptr<pcap, void (*)(pcap*)> handle;
  };

  std::vector<Tap> taps_;
  std::vector<CapturedPacket> packets_;
};

}  // namespace translucent::testbed
