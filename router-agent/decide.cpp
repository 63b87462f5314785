#include "router-agent/decide.h"

#include <netinet/in.h>

#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::agent {
namespace {

/// Of "no cache ahead" while there are caches, one of which may soon be back.
constexpr std::chrono::seconds outage_lifetime{5};

/// This is how a stock Squid asks its peers. Given an opcode 12, it would declare the peer dead.
bool is_peer_traffic(std::uint16_t source_port, const icp::Ipv4& sender) {
  return source_port == icp::default_port && sender == icp::Ipv4{};
}

bool is_exempt(const IpAddress& source, const IpAddress& origin, const Rules& rules) {
  return any_contains(rules.exempt, source) || any_contains(rules.exempt, origin);
}

icp::NextHop naming(const Cache& cache, const IpAddress& address, const icp::Query& query, const IpAddress& router) {
  auto message = icp::NextHop::replying_to(query, router.v4(), address.is_v4() ? address.v4() : icp::Ipv4{});
  if (!address.is_v4()) message.extensions.ipv6_next_hop = address.v6();
  if (cache.icp.port != icp::default_port) message.extensions.icp_port = cache.icp.port;
  if (cache.lifetime) message.extensions.lifetime = *cache.lifetime;
  return message;
}

// Answers come from the address that was queried, so that NAT and stateful firewalls take them for the reply that they
// expect.
Answer no_cache_ahead(const Datagram& asked, const icp::Query& query, const Context& context) {
  return {{asked.destination, asked.source, icp::NextHop::replying_to(query, context.router.v4(), {})}};
}

Answer list_of_members(const Datagram& asked, const icp::Query& query, const Context& context) {
  const auto mesh_tag = ByteReader{query.requester}.number<std::uint32_t>();
  Answer answer = no_cache_ahead(asked, query, context);
  answer.message.extensions.members =
      context.selector.list_members(context.rotation, asked.destination.address, mesh_tag);
  answer.message.extensions.list_version = context.rotation.list_version();
  return answer;
}

Answer answer(const Datagram& asked, const icp::Query& query, const Cache& cache, const Context& context) {
  const IpAddress& address = context.rotation.address_for(cache, asked.source.address);
  Answer answer{{asked.destination, asked.source, naming(cache, address, query, context.router)}, &cache};
  if (!context.rules.forwards || address.is_v4() != asked.source.address.is_v4()) return answer;
  // In the client's name, so that the cache applies its access list to the right host, and answers it directly.
  icp::NoInterceptQuery onward{query.header, query.requester, query.url};
  onward.header.option_data = std::max(query.header.option_data, query.header.option_data + 1);
  answer.forwarded = {asked.source, {address, cache.icp.port}, onward};
  answer.message.header.options |= icp::option_forwarded;
  return answer;
}

Verdict decide_on_discovery(const Datagram& datagram, const icp::Query& query, const Context& context) {
  const Rules& rules = context.rules;
  const CacheDatabase& caches = context.rotation.database();
  const IpAddress& source = datagram.source.address;
  const IpAddress& origin = datagram.destination.address;

  const bool is_own = caches.contains(source) || (context.is_local && rules.is_edge);
  // Naming a cache to its own neighbour would send the request sideways, not toward the origin.
  const bool is_from_cache = is_own && (query.header.options & icp::option_from_client) == 0;
  const bool asks_for_members = (query.header.options & icp::option_members) != 0;
  if (is_from_cache && !rules.is_edge && !asks_for_members) return Pass{PassReason::from_own_cache};
  if (caches.contains(origin)) return Pass{PassReason::to_own_cache};
  if (is_exempt(source, origin, rules)) return Pass{PassReason::exempt};
  const auto refuse = [&](PassReason reason) { return rules.is_edge ? Verdict{Drop{reason}} : Pass{reason}; };
  if (!is_own && !any_contains(rules.clients, source)) return refuse(PassReason::not_a_client);
  if (!context.limiter.admit(source, rules.rate_limit, context.now)) return refuse(PassReason::over_rate_limit);
  if (is_from_cache && asks_for_members) return list_of_members(datagram, query, context);
  // The list is far longer than the query, so nobody else gets it.
  if (is_from_cache || asks_for_members) return no_cache_ahead(datagram, query, context);

  // A client on a cache's host, such as in a container there, is nearest to that cache.
  const Cache* cache = is_own ? context.rotation.usable_cache_on(source) : nullptr;
  if (cache == nullptr) cache = context.selector.select(context.rotation, origin, query.url);
  if (cache != nullptr) return answer(datagram, query, *cache, context);
  if (!rules.is_edge) return Pass{PassReason::no_live_cache};
  Answer given = no_cache_ahead(datagram, query, context);
  if (caches.group_of(origin) != 0) given.message.extensions.lifetime = outage_lifetime;
  return given;
}

/// What follows a packet's IPv6 extension headers, if that is the start of a UDP datagram.
Bytes udp_start_in(Bytes packet, const IpPacket& ip) {
  const auto is_later_fragment = [](Bytes offset, unsigned mask) {
    return (ByteReader{offset}.number<std::uint16_t>() & mask) != 0;
  };
  if (packet[0] >> 4 == 4 && is_later_fragment(packet.subspan(6), 0x1fff)) return {};
  Bytes rest = ip.payload;
  for (std::uint8_t protocol = ip.protocol; protocol != IPPROTO_UDP;) {
    constexpr std::array extensions{0, 43, 44, 51, 60};
    if (rest.size() < 8 || std::ranges::count(extensions, protocol) == 0) return {};
    if (protocol == IPPROTO_FRAGMENT && is_later_fragment(rest.subspan(2), 0xfff8)) return {};
    const std::size_t size = protocol == IPPROTO_FRAGMENT ? 8
                             : protocol == IPPROTO_AH     ? rest[1] * 4 + 8
                                                          : rest[1] * 8 + 8;
    protocol = rest[0];
    rest = rest.subspan(std::min(size, rest.size()));
  }
  return rest;
}

/// For a packet that cannot be answered: whether it begins like a discovery query that the edge would not let pass.
bool may_hold_url(Bytes packet, const IpPacket& ip, const Context& context) {
  const Bytes udp = udp_start_in(packet, ip);
  constexpr std::size_t icp_start = 8;
  constexpr std::size_t sender_start = icp_start + 16;
  constexpr std::size_t url_start = sender_start + 8;
  if (udp.size() <= (ip.is_fragment ? icp_start : url_start)) return false;
  if (udp[icp_start] != static_cast<std::uint8_t>(icp::Opcode::query)) return false;
  const icp::Ipv4 sender = udp.size() < url_start ? icp::Ipv4{} : ByteReader{udp.subspan(sender_start)}.array<4>();
  return !is_peer_traffic(ByteReader{udp}.number<std::uint16_t>(), sender) &&
         !context.rotation.database().contains(ip.destination) && !is_exempt(ip.source, ip.destination, context.rules);
}

/// Left to the kernel, it would differ between the queue's answer and the fast path's.
void set_identification(MutableBytes ipv4_header, std::uint32_t request_number) {
  ByteWriter{ipv4_header.subspan(4)}.number(fast_identification_of(request_number));
  const MutableBytes checksum = ipv4_header.subspan(10);
  ByteWriter{checksum}.number(std::uint16_t{0});
  ByteWriter{checksum}.number(internet_checksum(ipv4_header));
}

template <class Message>
std::optional<Bytes> write(const Outgoing<Message>& dispatch, const Keyring* keyring, MutableBytes buffer) {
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
  // It stays on its own link, so this router is not on its way.
  if (context.is_bridged) return Pass{PassReason::bridged};
  const auto ip = parse_ip(packet);
  if (!ip) return Pass{PassReason::malformed_udp};
  const auto unanswerable = [&](PassReason reason) {
    return context.rules.is_edge && may_hold_url(packet, *ip, context) ? Verdict{Drop{reason}} : Pass{reason};
  };
  if (ip->is_fragment) return unanswerable(PassReason::fragment);
  const auto datagram = parse_udp(*ip);
  if (!datagram || datagram->source.port == 0) return unanswerable(PassReason::malformed_udp);
  // A router does not verify what it only forwards.
  if (!has_right_udp_checksum(*ip)) return unanswerable(PassReason::wrong_checksum);

  const auto message = icp::parse(datagram->payload);
  if (!message) return unanswerable(PassReason::malformed_icp);
  const auto* query = std::get_if<icp::Query>(&*message);
  if (query == nullptr) return Pass{PassReason::not_a_query};

  // The answer swaps the two addresses, and a group cannot be its source.
  if (!ip->source.is_unicast() || !ip->destination.is_unicast()) return unanswerable(PassReason::not_unicast);
  if (is_peer_traffic(datagram->source.port, query->header.sender)) return Pass{PassReason::peer_traffic};
  return decide_on_discovery(*datagram, *query, context);
}

std::optional<Bytes> write_packet(Outgoing<icp::NextHop> answer, const std::optional<Keyring>& keyring,
                                  MutableBytes buffer) {
  if (keyring) answer.message.extensions.signature.emplace();
  const auto packet = write(answer, keyring ? &*keyring : nullptr, buffer);
  if (packet && answer.to.address.is_v4()) set_identification(buffer.first(20), answer.message.header.request_number);
  return packet;
}

std::optional<Bytes> write_packet(const Outgoing<icp::NoInterceptQuery>& query, MutableBytes buffer) {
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
    case PassReason::bridged: return "bridged";
    case PassReason::reply_failed: return "reply_failed";
  }
  return "unknown";
}

}  // namespace translucent::agent
