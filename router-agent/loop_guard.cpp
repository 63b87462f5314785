#include "router-agent/loop_guard.h"

#include <xxhash.h>

#include "common/wire/ip_packet.h"

namespace translucent::agent {

bool LoopGuard::is_looping(Bytes packet, Instant now) {
  const auto ip = parse_ip(packet);
  if (!ip) return false;
  const std::uint8_t hop_limit = packet[packet[0] >> 4 == 4 ? 8 : 7];
  // The ports, the checksum, which covers the addresses, and the request number.
  const std::uint64_t digest = XXH3_64bits(ip->payload.data(), std::min<std::size_t>(ip->payload.size(), 16));

  Seen& last = seen_[digest % seen_.size()];
  const bool has_returned = last.digest == digest && hop_limit < last.hop_limit && now < last.time + 1s;
  last = {digest, hop_limit, has_returned ? last.returns + 1 : 0, now};
  return last.returns > max_returns;
}

}  // namespace translucent::agent
