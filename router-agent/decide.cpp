#include "router-agent/decide.h"

#include "common/ip_packet.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::agent {
namespace {

icp::NextHop naming(const Cache& cache, const icp::Query& query, const IpAddress& router) {
  const IpAddress& address = cache.icp.address;
  auto message = icp::NextHop::replying_to(query, router.v4(), address.is_v4() ? address.v4() : icp::Ipv4{});
  if (!address.is_v4()) message.extensions.ipv6_next_hop = address.v6();
  if (cache.icp.port != icp::default_port) message.extensions.icp_port = cache.icp.port;
  if (cache.lifetime) message.extensions.lifetime = *cache.lifetime;
  return message;
}

}  // namespace

Verdict decide(Bytes packet, const IpAddress& router, CacheDatabase& caches, std::span<const Prefix> exempt) {
  const auto ip = parse_ipv4(packet);
  if (ip && ip->is_fragment) return Pass{PassReason::fragment};
  const auto datagram = ip ? parse_udp(*ip) : std::nullopt;
  if (!datagram || datagram->source.port == 0) return Pass{PassReason::malformed_udp};
  // A router does not verify what it only forwards.
  if (!has_right_udp_checksum(*ip)) return Pass{PassReason::wrong_checksum};

  const auto message = icp::parse(datagram->payload);
  if (!message) return Pass{PassReason::malformed_icp};
  const auto* query = std::get_if<icp::Query>(&*message);
  if (query == nullptr) return Pass{PassReason::not_a_query};

  // The answer swaps the two addresses, and a group cannot be its source.
  if (!ip->source.is_unicast() || !ip->destination.is_unicast()) return Pass{PassReason::not_unicast};
  // This is how a stock Squid asks its peers. Given an opcode 12, it would declare the peer dead.
  if (datagram->source.port == icp::default_port && query->header.sender == icp::Ipv4{}) {
    return Pass{PassReason::peer_traffic};
  }
  // Naming a cache to its own neighbour would send the request sideways, not toward the origin.
  if (caches.contains(ip->source)) return Pass{PassReason::from_own_cache};
  if (caches.contains(ip->destination)) return Pass{PassReason::to_own_cache};
  if (any_contains(exempt, ip->source) || any_contains(exempt, ip->destination)) return Pass{PassReason::exempt};

  const Cache* cache = caches.select();
  if (cache == nullptr) return Pass{PassReason::no_live_cache};
  // From the address that was queried, so that NAT and stateful firewalls take it for the reply that they expect.
  return Answer{.from = datagram->destination, .to = datagram->source, .message = naming(*cache, *query, router)};
}

std::optional<Bytes> write_packet(Answer answer, const std::optional<Keyring>& keyring, MutableBytes buffer) {
  if (keyring) answer.message.extensions.signature.emplace();
  const auto payload = icp::encode(answer.message, buffer.subspan(udp_packet_overhead));
  if (!payload) return std::nullopt;
  if (keyring) keyring->sign(*payload);

  const MutableBytes packet = buffer.first(udp_packet_overhead + payload->size());
  write_udp_headers(packet, answer.from, answer.to);
  return packet;
}

std::string_view name_of(PassReason reason) {
  switch (reason) {
    case PassReason::fragment: return "fragment";
    case PassReason::malformed_udp: return "malformed_udp";
    case PassReason::wrong_checksum: return "wrong_checksum";
    case PassReason::malformed_icp: return "malformed_icp";
    case PassReason::not_a_query: return "not_a_query";
    case PassReason::not_unicast: return "not_unicast";
    case PassReason::peer_traffic: return "peer_traffic";
    case PassReason::from_own_cache: return "from_own_cache";
    case PassReason::to_own_cache: return "to_own_cache";
    case PassReason::exempt: return "exempt";
    case PassReason::no_live_cache: return "no_live_cache";
    case PassReason::reply_failed: return "reply_failed";
  }
  return "unknown";
}

}  // namespace translucent::agent
