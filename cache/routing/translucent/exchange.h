// The two questions of a discovery, and what their replies mean.
//
//   to the origin    opcode 1     a router on the way answers opcode 12: "try this cache"
//   to that cache    opcode 13    it answers HIT or MISS, and names its HTTP port and the members of its mesh
#pragma once

#include <string>

#include "cache/http/url.h"
#include "cache/routing/mesh/placement.h"
#include "cache/routing/translucent/settings.h"
#include "common/bytes.h"
#include "icp/message.h"

namespace translucent::cache {

/// What of `url` may travel in clear toward the origin. It is cut short if it would make the query fragment.
std::string url_for_discovery(const http::Url& url);

/// Where to send the query: the origin's lowest routed address in each family, IPv4 first. The lowest, so that a name
/// server that rotates its answers does not make each of them a new origin.
std::vector<IpAddress> addresses_to_ask(std::span<const IpAddress> origin);

/// Why a datagram is not taken as the reply. The wait for the right one goes on.
enum class Ignored { malformed, wrong_number, wrong_url, wrong_opcode, untrusted_next_hop, bad_signature };

std::string_view name_of(Ignored reason);

struct RouterReply {
  /// The cache's ICP endpoint. Nothing if there is no cache ahead.
  std::optional<Endpoint> cache;
  std::optional<Duration> lifetime;
  /// The router has asked that cache in this one's name.
  bool was_forwarded = false;
  IpAddress router;
};

/// Anyone on the path can answer, the origin too, so nothing in the datagram is taken on faith.
Result<RouterReply, Ignored> read_router_reply(Bytes datagram, const icp::Query& query,
                                               const DiscoverySettings& settings);

struct CacheReply {
  /// Nothing if the cache will not fetch for this one.
  std::optional<std::uint16_t> http_port;
  /// From a sidecar whose Squid has an address of its own.
  std::optional<IpAddress> address;
  /// Of its mesh, as far as they are trusted.
  Members members;
  /// It has yet to learn them, and is worth asking again after this.
  std::optional<Duration> lifetime;
  /// It has refused with MISS_NOFETCH, so another of the router's caches may not.
  bool is_stopping = false;
};
Result<CacheReply, Ignored> read_cache_reply(Bytes datagram, const icp::NoInterceptQuery& query,
                                             const DiscoverySettings& settings = {});

struct MemberList {
  /// Empty if whoever answers has no mesh for this cache.
  Members members;
  std::optional<std::uint32_t> version;
};

/// For a query with `icp::option_members`.
Result<MemberList, Ignored> read_member_list(Bytes datagram, const icp::Query& query,
                                             const DiscoverySettings& settings);

}  // namespace translucent::cache
