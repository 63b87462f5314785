#include "cache/routing/translucent/exchange.h"

#include "icp/parse.h"

namespace translucent::cache {
namespace {

/// With the headers and every extension, a message stays within IPv6's smallest MTU. Routers pass fragments unread.
constexpr std::size_t max_discovery_url_size = 1024;
constexpr std::uint16_t default_http_port = 3128;

Result<icp::Message, Ignored> parse_reply_to(const auto& query, Bytes datagram) {
  const auto message = icp::parse(datagram);
  if (!message) return Ignored::malformed;
  if (header_of(*message).request_number != query.header.request_number) return Ignored::wrong_number;
  if (url_of(*message) != query.url) return Ignored::wrong_url;
  return *message;
}

bool is_signed(Bytes datagram, const icp::Extensions& extensions, const DiscoverySettings& settings) {
  return settings.keyring && extensions.signature && settings.keyring->verifies(datagram);
}

Members trusted_members(Bytes datagram, const icp::Extensions& extensions, const DiscoverySettings& settings) {
  Members members = icp::parse_members(extensions);
  const bool has_signature = !members.empty() && is_signed(datagram, extensions, settings);
  for (icp::Member& member : members) {
    if (!settings.trusts(IpAddress{member.ipv4}, has_signature)) member.ipv4 = {};
    if (!settings.trusts(IpAddress{member.ipv6}, has_signature)) member.ipv6 = {};
  }
  std::erase_if(members, [](const icp::Member& member) { return http_of(member, true).address.is_unspecified(); });
  return members;
}

}  // namespace

std::string url_for_discovery(const http::Url& url) {
  const http::Url disclosed{url.secure, url.host, url.port, std::string{url.secure ? "/" : url.path()}};
  return disclosed.to_string().substr(0, max_discovery_url_size);
}

std::vector<IpAddress> addresses_to_ask(std::span<const IpAddress> origin) {
  std::vector<IpAddress> chosen;
  for (const bool is_v4 : {true, false}) {
    std::optional<IpAddress> lowest;
    for (const IpAddress& address : origin) {
      if (address.is_routed() && address.is_v4() == is_v4 && (!lowest || address < *lowest)) lowest = address;
    }
    if (lowest) chosen.push_back(*lowest);
  }
  return chosen;
}

Result<RouterReply, Ignored> read_router_reply(Bytes datagram, const icp::Query& query,
                                               const DiscoverySettings& settings) {
  const auto message = parse_reply_to(query, datagram);
  if (!message) return message.error();
  // The query got all the way, and the origin happens to run a cache.
  if (std::holds_alternative<icp::Reply>(*message) && !settings.keyring) return RouterReply{};
  const auto* answer = std::get_if<icp::NextHop>(&*message);
  if (answer == nullptr) return Ignored::wrong_opcode;

  const icp::Extensions& extensions = answer->extensions;
  if (settings.keyring && !is_signed(datagram, extensions, settings)) return Ignored::bad_signature;
  if (answer->means_no_cache_ahead()) return RouterReply{.lifetime = extensions.lifetime};

  const IpAddress address =
      extensions.ipv6_next_hop ? IpAddress{*extensions.ipv6_next_hop} : IpAddress{answer->address};
  if (!settings.trusts(address, true)) return Ignored::untrusted_next_hop;
  return RouterReply{Endpoint{address, extensions.icp_port.value_or(icp::default_port)}, extensions.lifetime,
                     (answer->header.options & icp::option_forwarded) != 0, IpAddress{answer->header.sender}};
}

Result<CacheReply, Ignored> read_cache_reply(Bytes datagram, const icp::NoInterceptQuery& query,
                                             const DiscoverySettings& settings) {
  const auto message = parse_reply_to(query, datagram);
  if (!message) return message.error();
  const auto* reply = std::get_if<icp::Reply>(&*message);
  if (reply == nullptr) return Ignored::wrong_opcode;
  if (reply->opcode != icp::Opcode::hit && reply->opcode != icp::Opcode::miss)
    return CacheReply{.is_stopping = reply->opcode == icp::Opcode::miss_no_fetch};
  CacheReply taken{reply->extensions.http_port.value_or(default_http_port)};
  if (const auto& elsewhere = reply->extensions.ipv6_next_hop) taken.address = IpAddress{*elsewhere};
  // A sidecar does not sign its reply, so a key does not widen the range.
  if (taken.address && !(taken.address->is_routed() && any_contains(settings.trusted, *taken.address))) {
    return Ignored::untrusted_next_hop;
  }
  taken.members = trusted_members(datagram, reply->extensions, settings);
  taken.lifetime = reply->extensions.lifetime;
  return taken;
}

Result<MemberList, Ignored> read_member_list(Bytes datagram, const icp::Query& query,
                                             const DiscoverySettings& settings) {
  const auto message = parse_reply_to(query, datagram);
  if (!message) return message.error();
  const auto* answer = std::get_if<icp::NextHop>(&*message);
  if (answer == nullptr && settings.keyring) return Ignored::wrong_opcode;
  if (answer == nullptr) return MemberList{};
  if (settings.keyring && !is_signed(datagram, answer->extensions, settings)) return Ignored::bad_signature;
  Members members = trusted_members(datagram, answer->extensions, settings);
  if (members.empty() && !answer->extensions.members.empty()) return Ignored::untrusted_next_hop;
  return MemberList{std::move(members), answer->extensions.list_version};
}

std::string_view name_of(Ignored reason) {
  switch (reason) {
    case Ignored::malformed: return "malformed";
    case Ignored::wrong_number: return "wrong_number";
    case Ignored::wrong_url: return "wrong_url";
    case Ignored::wrong_opcode: return "wrong_opcode";
    case Ignored::untrusted_next_hop: return "untrusted_next_hop";
    case Ignored::bad_signature: return "bad_signature";
  }
  return "unknown";
}

}  // namespace translucent::cache
