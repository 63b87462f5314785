#pragma once

#include "common/wire/ip_packet.h"
#include "icp/message.h"

namespace translucent::agent {

/// How many packets one system call takes in or sends.
inline constexpr std::size_t batch_size = 64;

/// The largest ICP message, behind an IPv4 header with every option, which is longer than an IPv6 one.
inline constexpr std::size_t max_packet_size = icp::max_message_size + udp_packet_overhead + 40;

}  // namespace translucent::agent
