// Captured packets, read as the messages that nodes sent each other.
#pragma once

#include <span>

#include "netns-testbed/capture.h"

namespace translucent::testbed {

/// A capture filter for ICP, and for TCP segments that start like a request or a response.
inline constexpr std::string_view message_filter =
    "udp or (tcp and (tcp[tcp[12] >> 4 << 2 : 4] = 0x48545450 or tcp[tcp[12] >> 4 << 2 : 4] = 0x47455420"
    " or tcp[tcp[12] >> 4 << 2 : 4] = 0x48454144 or tcp[tcp[12] >> 4 << 2 : 4] = 0x504f5354"
    " or tcp[tcp[12] >> 4 << 2 : 4] = 0x434f4e4e))"  // "HTTP", "GET ", "HEAD", "POST", "CONN"
    " or (ip6 and tcp and (ip6[40 + (ip6[52] >> 4 << 2) : 4] = 0x48545450"
    " or ip6[40 + (ip6[52] >> 4 << 2) : 4] = 0x47455420))";

struct WireMessage {
  enum class Protocol { icp, http };

  WallTime time;
  Protocol protocol = Protocol::icp;
  /// Node names. An opcode 12 is from the router that its sender field names, whatever its source address.
  std::string from;
  std::string to;
  /// Such as "QUERY (1) hops 0", or the first line of an HTTP message.
  std::string summary;

  /// "cc > origin: QUERY (1) hops 0"
  std::string to_string() const;
};

/// Each message once, however many nodes captured it. Agents' probes are left out.
std::vector<WireMessage> transcript(std::span<const CapturedPacket> packets, const Topology& topology);

}  // namespace translucent::testbed
