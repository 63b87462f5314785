// What a routing method is asked, and what it answers.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <string_view>

#include "cache/http/url.h"
#include "cache/message/mesh_role.h"
#include "common/address.h"
#include "common/clock.h"

namespace translucent::cache {

/// A request that this cache cannot answer from its store.
struct Miss {
  const http::Url& url;
  /// Empty if the origin's name did not resolve, or has yet to.
  std::span<const IpAddress> origin_addresses;
  /// The hop count that the request came with.
  unsigned intercepts = 0;
  /// A copy that another cache holds will do: the request does not insist on the origin's word.
  bool accepts_copy = true;
  /// But not one that another member of this cache's mesh holds.
  bool is_outdated_in_mesh = false;
  MeshRole mesh_role = MeshRole::none;
  /// Any cache may be asked for it, in clear: it is public, and will be checked against its digest.
  bool is_public = false;
  /// Under which other caches would have it, if that is not its URL.
  std::string_view key;
  /// The origin that holds its bytes, with its addresses, if its URL is known to redirect there.
  const http::Url* storage = nullptr;
  std::span<const IpAddress> storage_addresses;
  /// The client or cache that has sent it.
  IpAddress sender;

  std::string store_key() const { return key.empty() ? url.to_string() : std::string{key}; }
  /// Whose route the bytes will take.
  const http::Url& destination() const { return storage != nullptr ? *storage : url; }
  std::span<const IpAddress> destination_addresses() const {
    return storage != nullptr ? storage_addresses : origin_addresses;
  }
};

/// How a route was found, as logs, JSON and Cache-Status name it.
namespace way {
inline constexpr std::string_view mesh = "mesh";
inline constexpr std::string_view crisp = "crisp";
inline constexpr std::string_view sibling_hit = "sibling-hit";
inline constexpr std::string_view parent_hit = "parent-hit";
inline constexpr std::string_view parent_miss = "parent-miss";
inline constexpr std::string_view parent = "parent";
inline constexpr std::string_view translucent = "translucent";
}  // namespace way

/// What another cache is asked for.
enum class PeerRequestKind {
  fetch_on_path,  ///< The hop count travels on with the request, even through a Squid.
  fetch,
  fetch_for_mesh,  ///< It keeps the only copy, and asks no other member.
  only_if_cached,  ///< Only what it has stored. An error just means that it has not.
};

/// How an https request may travel to one cache.
enum class HttpsTransit { none, keyed_link, clear };

/// Another cache to ask for it.
struct Route {
  std::string_view way;
  Endpoint proxy;
  /// The hop count to send with the request: one more than the miss has, but for a step within a mesh.
  unsigned intercepts = 0;
  /// As last measured; it stretches the time that the cache gets to show that it lives.
  Duration round_trip{};
  PeerRequestKind kind = PeerRequestKind::fetch_on_path;
  /// For tracing: where that cache answers ICP, and the router that named it.
  std::optional<Endpoint> icp;
  IpAddress router;
  /// For a peer that the operator has listed: its name, and the value of Proxy-Authorization for it, if any.
  std::string name;
  std::string login;
  /// No other way is left, so it is not taken for dead when it is slow to show life.
  bool is_last_resort = false;

  /// The request goes over the keyed link. The forwarder decides that.
  bool is_keyed = false;
  /// For a member of a mesh.
  MeshRole mesh_role = MeshRole::none;
  std::uint32_t member_id = 0;
  /// It takes the place of the route before it, and would only repeat that one's failure to reach the origin.
  bool is_failover = false;

  /// To a cache on another host, a loopback URL would mean that host.
  bool suits(const Miss& miss) const {
    return proxy.address.is_loopback() || std::ranges::none_of(miss.origin_addresses, &IpAddress::is_loopback);
  }
};

}  // namespace translucent::cache
