#include "router-agent/decide.h"

#include "common/ip_packet.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::agent {
namespace {

/// Of "no cache ahead" while there are caches, one of which may soon be back.
constexpr std::chrono::seconds outage_lifetime{5};

icp::NextHop naming(const Cache& cache, const icp::Query& query, const IpAddress& router) {
  const IpAddress& address = cache.icp.address;
  auto message = icp::NextHop::replying_to(query, router.v4(), address.is_v4() ? address.v4() : icp::Ipv4{});
  if (!address.is_v4()) message.extensions.ipv6_next_hop = address.v6();
  if (cache.icp.port != icp::default_port) message.extensions.icp_port = cache.icp.port;
  if (cache.lifetime) message.extensions.lifetime = *cache.lifetime;
  return message;
}

Answer answer(const Datagram& asked, const icp::Query& query, const Cache* cache, const Context& context) {
  const auto message = cache != nullptr ? naming(*cache, query, context.router)
                                        : icp::NextHop::replying_to(query, context.router.v4(), {});
  // From the address that was queried, so that NAT and stateful firewalls take it for the reply that they expect.
  Answer answer{{asked.destination, asked.source, message}, cache};
  if (cache == nullptr || !context.rules.forwards || cache->icp.address.is_v4() != asked.source.address.is_v4()) {
    return answer;
  }
  // In the asker's name, so that the cache applies its access list to the right host, and answers it directly.
  icp::NoInterceptQuery onward{query.header, query.requester, query.url};
  onward.header.option_data = std::max(query.header.option_data, query.header.option_data + 1);
  answer.forwarded = {asked.source, cache->icp, onward};
  answer.message.header.options |= icp::option_forwarded;
  return answer;
}

Verdict decide_on_discovery(const Datagram& datagram, const icp::Query& query, const Context& context) {
  const Rules& rules = context.rules;
  const CacheDatabase& caches = context.rotation.database();
  const IpAddress& source = datagram.source.address;
  const IpAddress& origin = datagram.destination.address;

  // Naming a cache to its own neighbour would send the request sideways, not toward the origin.
  const bool is_own = caches.contains(source);
  if (is_own && !rules.is_edge) return Pass{PassReason::from_own_cache};
  if (caches.contains(origin)) return Pass{PassReason::to_own_cache};
  if (any_contains(rules.exempt, source) || any_contains(rules.exempt, origin)) return Pass{PassReason::exempt};
  const auto refuse = [&](PassReason reason) { return rules.is_edge ? Verdict{Drop{reason}} : Pass{reason}; };
  if (!is_own && !any_contains(rules.clients, source)) return refuse(PassReason::not_a_client);
  if (!context.limiter.admit(source, rules.rate_limit, context.now)) return refuse(PassReason::over_rate_limit);

  const Cache* cache = is_own ? nullptr : context.selector.select(context.rotation, origin, query.url);
  if (cache == nullptr && !rules.is_edge) return Pass{PassReason::no_live_cache};
  Answer given = answer(datagram, query, cache, context);
  if (cache == nullptr && !is_own && caches.group_of(origin) != 0) given.message.extensions.lifetime = outage_lifetime;
  return given;
}

/// Left to the kernel, it would differ between the queue's answer and the fast path's.
void set_identification(MutableBytes ipv4_header, std::uint32_t request_number) {
  ByteWriter{ipv4_header.subspan(4)}.number(fast_identification_of(request_number));
  const MutableBytes checksum = ipv4_header.subspan(10);
  ByteWriter{checksum}.number(std::uint16_t{0});
  ByteWriter{checksum}.number(internet_checksum(ipv4_header));
}

template <class Message>
std::optional<Bytes> write(const Dispatch<Message>& dispatch, const Keyring* keyring, MutableBytes buffer) {
  const std::size_t overhead = udp_overhead_to(dispatch.to.address);
  const auto payload = icp::encode(dispatch.message, buffer.subspan(overhead));
  if (!payload) return std::nullopt;
  if (keyring != nullptr) keyring->sign(*payload);

  const MutableBytes packet = buffer.first(overhead + payload->size());
  write_udp_headers(packet, dispatch.from, dispatch.to);
  return packet;
}

}  // namespace

Verdict decide(Bytes packet, const Context& context) {
  const auto ip = parse_ip(packet);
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
  return decide_on_discovery(*datagram, *query, context);
}

std::optional<Bytes> write_packet(Dispatch<icp::NextHop> answer, const std::optional<Keyring>& keyring,
                                  MutableBytes buffer) {
  if (keyring) answer.message.extensions.signature.emplace();
  const auto packet = write(answer, keyring ? &*keyring : nullptr, buffer);
  if (packet && answer.to.address.is_v4()) set_identification(buffer.first(20), answer.message.header.request_number);
  return packet;
}

std::optional<Bytes> write_packet(const Dispatch<icp::NoInterceptQuery>& query, MutableBytes buffer) {
  return write(query, nullptr, buffer);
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
    case PassReason::not_a_client: return "not_a_client";
    case PassReason::over_rate_limit: return "over_rate_limit";
    case PassReason::no_live_cache: return "no_live_cache";
    case PassReason::reply_failed: return "reply_failed";
  }
  return "unknown";
}

}  // namespace translucent::agent
