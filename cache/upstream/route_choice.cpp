#include "cache/upstream/route_choice.h"

#include <algorithm>

#include "cache/upstream/peer_status.h"

namespace translucent::cache {

OriginAddresses permitted_addresses(std::vector<IpAddress> addresses, const Request& request,
                                    const DestinationAccess& access) {
  if (request.is_accelerated) return addresses;
  const IpAddress first = addresses.front();
  const bool may_reach_loopback = request.client.is_loopback() && !access.relays_remote_clients;
  // Link-local is where clouds keep their metadata service, and loopback is where admin ports are. A connection to the
  // unspecified address goes to loopback.
  std::erase_if(addresses, [&](const IpAddress& address) {
    return address.is_link_local() || !address.is_unicast() || (address.is_loopback() && !may_reach_loopback);
  });
  if (addresses.empty()) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("This cache does not connect to {}: it is a loopback, link-local or group address.", first)};
  }
  // An allowed name must not vouch for an address that it does not have.
  const std::string host = request.pinned_address ? first.to_string() : request.url.host;
  std::erase_if(addresses, [&](const IpAddress& address) { return !access.admits(host, address); });
  if (addresses.empty()) return Problem::of_denied_host(host);
  return addresses;
}

bool admits_follow_up(const Request& request, const OriginAddresses& origin, const DestinationAccess& access) {
  AccessFacts facts{request.client, "GET", request.url, request.user};
  if (origin) facts.addresses = *origin;
  return access.admits(facts);
}

bool is_denied_everywhere(const Request& request, const OriginAddresses& origin, const DestinationAccess& access) {
  return !origin && (!origin.error().is_upstream_failure() || access.needs_address(request.url.host));
}

bool may_leave_name_to_parent(const Request& request, const RoutingSettings& routing, const DestinationAccess& access) {
  // A parent on this host takes every request for a local one, and would let any client reach loopback.
  const auto is_on_this_host = [](const Peer& peer) {
    const auto address = IpAddress::parse(peer.http.host);
    return address ? address->is_loopback() : peer.http.host == "localhost";
  };
  return !routing.needs_origin_address(request.url, access) &&
         (request.client.is_loopback() || std::ranges::none_of(routing.hierarchy.peers, is_on_this_host));
}

bool may_use_other_caches(const Request& request, const RoutingSettings& routing) {
  if (!routing.uses_other_caches() ||
      (request.url.secure && !routing.shares_https() && !request.plan.asks_keyless_caches()))
    return false;
  return request.is_download() && !request.has_looped && request.plan.asks_caches() && !request.has_secrets();
}

CacheVerdict judge_cache(const Route& route, const http::ResponseHead& answer, bool forbids_direct) {
  if (route.kind == PeerRequestKind::only_if_cached && answer.status >= 400) {
    return answer.status == 403 && is_own_error(answer) ? CacheVerdict::denies_us : CacheVerdict::no_copy;
  }
  if (route.mesh_role == MeshRole::direct && answer.status == referral_status && answer.fields.has(mesh_field))
    return CacheVerdict::referral;
  if (is_own_error(answer)) return CacheVerdict::cannot_fetch;
  return !forbids_direct && is_offline_copy(answer) ? CacheVerdict::offline_copy : CacheVerdict::use;
}

CacheVerdict judge_cache(const Problem& failure) {
  if (failure.kind == Problem::Kind::no_peer_key) return CacheVerdict::keyless;
  // A cache that lets the response time out has answered its probes all along.
  return failure.kind == Problem::Kind::response_timeout ? CacheVerdict::cannot_fetch : CacheVerdict::dead;
}

bool is_about_cache_itself(unsigned status) {
  return status / 100 == 4 || status == 503;
}

bool has_skipped_parents(const Request& request) {
  return (request.url.secure && request.is_download()) || request.own_connections || request.plan.is_confidential();
}

OriginPlan plan_origin(const Request& request, const OriginFacts& origin) {
  if (origin.is_loopback) return OriginPlan::direct;
  if (origin.forbids_direct) return OriginPlan::parents;
  if (!has_skipped_parents(request) || !origin.has_peers) return OriginPlan::direct;
  return origin.seems_out_of_reach ? OriginPlan::parents_then_direct : OriginPlan::direct_then_parents;
}

bool needs_tunnel(const Request& request, HttpsTransit transit) {
  if (!request.url.secure) return false;
  if (transit == HttpsTransit::none || request.has_secrets() || request.plan.is_confidential()) return true;
  // The link is for what the other cache could store. The body of any other request may hold a password.
  return transit == HttpsTransit::keyed_link && (!request.is_download() || !request.plan.asks_caches());
}

ParentVerdict judge_parent(const Route& route, bool is_tunnel, const http::ResponseHead& answer) {
  if (is_tunnel || !is_own_error(answer)) return ParentVerdict::use;
  return answer.status == 407 || !route.login.empty() ? ParentVerdict::cannot_fetch_hide_page
                                                      : ParentVerdict::cannot_fetch;
}

ParentVerdict judge_parent(bool is_tunnel, const Problem& failure) {
  if (failure.kind == Problem::Kind::no_peer_key) return ParentVerdict::keyless;
  // Inside a tunnel, the failure may be the origin's.
  return !is_tunnel && judge_cache(failure) == CacheVerdict::dead ? ParentVerdict::dead : ParentVerdict::cannot_fetch;
}

Problem refusal_by(const Route& route, unsigned status) {
  if (status == 407 && !route.login.empty()) {
    return {Problem::Kind::parent_refuses,
            fmt::format("The parent {} wants a password, and refuses the one that --parent gives.", route.proxy)};
  }
  if (status == 407) {
    return {Problem::Kind::parent_refuses,
            fmt::format("The parent {} wants a password. The operator gives it with login= or login-file= on --parent.",
                        route.proxy)};
  }
  if (status >= 502 && status <= 504) {
    return {Problem::Kind::parent_cannot_connect,
            fmt::format("The parent {} cannot reach the origin, and says {}.", route.proxy, status)};
  }
  return {Problem::Kind::parent_refuses, fmt::format("The parent {} refuses with {}.", route.proxy, status)};
}

bool may_retry_after_idle(const Request& request, const Problem& failure) {
  using Kind = Problem::Kind;
  return request.is_replayable() &&
         (failure.kind == Kind::closed_early || failure.kind == Kind::response_head_cut_short);
}

}  // namespace translucent::cache
