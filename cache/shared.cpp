#include "cache/shared.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "cache/store/disk/disk_store.h"
#include "common/program.h"
#include "common/random.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;

json::array next_hops_of(Discoveries& discoveries) {
  std::unique_lock lock{discoveries.mutex};
  const auto remembered = discoveries.table.remembered(Clock::now());
  lock.unlock();

  json::array next_hops;
  for (const auto& [key, next_hop, remaining] : remembered) {
    next_hops.push_back(json::object{{"origin", key.origin.to_string()},
                                     {"hops", key.hops},
                                     {"next_hop", next_hop ? json::value(next_hop->proxy.to_string()) : json::value()},
                                     {"expires_in_seconds", remaining / 1s}});
  }
  return next_hops;
}

json::array peers_of(PeerTable& table) {
  const std::scoped_lock lock{table.mutex};
  json::array peers;
  for (const auto& [name, health] : table.peers) {
    peers.push_back(json::object{{"peer", name.to_string()},
                                 {"state", health.is_hostile() ? "denying"
                                           : health.is_dead()  ? "dead"
                                                               : "alive"},
                                 {"round_trip_us", health.round_trip() / 1us}});
  }
  return peers;
}

json::value mesh_of(MeshState& mesh) {
  const std::scoped_lock lock{mesh.mutex};
  if (!mesh.table.has_joined()) return nullptr;
  json::array members;
  for (const Endpoint& member : mesh.table.members()) members.emplace_back(member.to_string());
  json::object sites;
  for (const auto& [site, owner] : mesh.table.sites()) sites[printable(site)] = owner.to_string();
  return json::object{{"members", members}, {"sites", sites}};
}

json::value map_of(const MapLink& link) {
  const auto ends = link.ends();
  return ends ? json::value(ends->server.to_string()) : json::value(nullptr);
}

json::value usage_of(const DiskStore* disk) {
  if (disk == nullptr) return nullptr;
  return json::object{{"bytes", disk->usage().bytes.load()}, {"objects", disk->usage().objects.load()}};
}

}  // namespace

Counters::Counters(Metrics& metrics)
    : requests{metrics, "cache_requests_total", "Requests let in, by their outcome in Cache-Status.", "outcome"},
      problems{metrics, "cache_errors_total", "Error replies of this cache's own.", "cause"},
      bytes_from_store{metrics.counter("cache_sent_bytes_total", "Bytes sent to clients.", "source", "store")},
      bytes_from_upstream{metrics.counter("cache_sent_bytes_total", "Bytes sent to clients.", "source", "upstream")},
      failed_routes{metrics.counter("cache_next_hop_failures_total", "Requests whose next hop failed them.")},
      false_hits{
          metrics.counter("cache_false_hits_total", "Copies that another cache was said to have, and did not give.")},
      resumed_bodies{metrics.counter("cache_resumed_bodies_total", "Bodies finished by another way.")},
      broken_bodies{metrics.counter("cache_broken_bodies_total", "Bodies that upstream did not finish.")},
      unverified_hosts{metrics.counter("cache_unverified_hosts_total",
                                       "Intercepted requests whose Host does not resolve to where they went.")},
      failed_reloads{metrics.counter("cache_failed_reloads_total", "Reloads refused for a bad configuration.")} {}

Counter& Counters::sent_bytes(const Handling& handling) const {
  const bool was_saved =
      handling.outcome == Handling::Outcome::hit || handling.collapsed || handling.upstream_status == 304;
  return was_saved ? bytes_from_store : bytes_from_upstream;
}

Shared::Shared(const Config& config)
    : identity{config.fixed.name, random_nonzero()},
      counters{metrics},
      access_log{metrics},
      store{config.fixed.memory_size, config.fixed.disk, identity, metrics},
      discoveries{config.discovery, config.fixed.icp_ports(), metrics} {
  metrics.gauge("cache_memory_bytes", "The part of --memory-size in use.", [this] { return store.memory().used(); });
  metrics.gauge("cache_memory_objects", "Responses stored in memory.",
                [this] { return store.memory().object_count(); });
  metrics.gauge("cache_client_connections", "Open client connections.", [this] { return clients.total(); });
  metrics.gauge("cache_fetches", "Fetches in flight that may be stored.", [this] { return fetches.size(); });
  for (const Peer& peer : config.hierarchy.peers) peer_table.peers[peer.http];
}

std::string Shared::status() {
  json::object requests;
  counters.requests.for_each([&](std::string_view outcome, std::uint64_t count) { requests[outcome] = count; });
  return serialize(
      json::object{{"program", "translucent-cache"},
                   {"version", version()},
                   {"name", identity.status_name()},
                   {"client_connections", clients.total()},
                   {"requests", requests},
                   {"memory", {{"bytes", store.memory().used()}, {"objects", store.memory().object_count()}}},
                   {"disk", usage_of(store.disk())},
                   {"next_hops", next_hops_of(discoveries)},
                   {"peers", peers_of(peer_table)},
                   {"map", map_of(map_link)},
                   {"mesh", mesh_of(mesh)}});
}

}  // namespace translucent::cache
