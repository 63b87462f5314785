#include "cache/admin/status.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "cache/admin/advice.h"
#include "cache/store/bucket/bucket_store.h"
#include "cache/store/disk/disk_set.h"
#include "common/daemon/program.h"
#include "common/net/interfaces.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

namespace json = boost::json;

constexpr std::size_t max_sites_shown = 20;

json::array members_of(const NextHop& next_hop) {
  json::array members;
  for (const icp::Member& member : next_hop.members ? *next_hop.members : Members{})
    members.emplace_back(http_of(member, next_hop.proxy.address.is_v4()).to_string());
  return members;
}

json::array last_named_of(Discoveries& discoveries) {
  const std::scoped_lock lock{discoveries.mutex};
  json::array rows;
  for (const auto& [next_hop, named, was_signed] : discoveries.last_named.all()) {
    rows.push_back(json::object{{"next_hop", next_hop.proxy.to_string()},
                                {"members", members_of(next_hop)},
                                {"age_seconds", (WallClock::now() - named) / 1s}});
  }
  return rows;
}

json::array next_hops_of(Discoveries& discoveries) {
  std::unique_lock lock{discoveries.mutex};
  const auto remembered = discoveries.table.remembered(Clock::now());
  lock.unlock();

  json::array next_hops;
  for (const auto& [key, next_hop, remaining] : remembered) {
    next_hops.push_back(json::object{{"origin", key.origin.to_string()},
                                     {"hops", key.hops},
                                     {"next_hop", next_hop ? json::value(next_hop->proxy.to_string()) : json::value()},
                                     {"members", next_hop ? members_of(*next_hop) : json::array{}},
                                     {"expires_in_seconds", remaining / 1s}});
  }
  return next_hops;
}

json::array peers_of(PeerTable& table) {
  const std::scoped_lock lock{table.mutex};
  json::array peers;
  for (const auto& [name, health] : table.peers) {
    peers.push_back(json::object{{"peer", name.to_string()},
                                 {"state", health.is_denying() ? "denying"
                                           : health.is_dead()  ? "dead"
                                                               : "alive"},
                                 {"round_trip_us", health.round_trip() / 1us}});
  }
  return peers;
}

json::value mesh_of(RoutingState& routing) {
  MeshState& mesh = routing.mesh;
  const std::scoped_lock lock{mesh.mutex};
  const Placement placement = mesh.placement_of(nullptr);
  if (placement.members.size() < (mesh.settings.follows_agent ? 2 : 1)) return nullptr;
  Members all = placement.members;
  std::ranges::sort(all, {}, [&](const icp::Member& member) { return http_of(member, placement.prefers_v4); });
  json::array members;
  json::array details;
  for (const icp::Member& member : all) {
    const Endpoint http = http_of(member, placement.prefers_v4);
    const bool is_down = member.is_down || routing.liveness.of(http)->is_down;
    if (!member.is_down) members.emplace_back(http.to_string());
    details.push_back(json::object{{"member", http.to_string()},
                                   {"weight", member.weight},
                                   {"state", is_down              ? "down"
                                             : member.is_draining ? "draining"
                                                                  : "alive"},
                                   {"is_self", member.id == placement.self}});
  }
  json::object sites;
  for (const auto& [site, owner] : mesh.table.sites()) sites[printable(site)] = owner.to_string();
  return json::object{{"members", members},
                      {"sites", sites},
                      {"name", printable(mesh.settings.name)},
                      {"by", placement.is_by_site ? "site" : "object"},
                      {"copies", mesh.settings.copies},
                      {"source", mesh.settings.follows_agent ? "agent" : "options"},
                      {"details", details}};
}

json::value map_of(const MapLink& link) {
  const auto ends = link.ends();
  return ends ? json::value(ends->server.to_string()) : json::value(nullptr);
}

json::value usage_of(const DiskSet& disks) {
  if (disks.all().empty()) return nullptr;
  std::uint64_t bytes = 0;
  std::uint64_t objects = 0;
  std::uint64_t capacity = 0;
  for (const DiskStore* disk : disks.all()) {
    bytes += disk->usage().bytes;
    objects += disk->usage().objects;
    capacity += disk->state() == DiskState::missing ? 0 : disk->size();
  }
  return json::object{{"bytes", bytes}, {"objects", objects}, {"capacity_bytes", capacity}};
}

json::array rows_of(const DiskSet& disks) {
  json::array rows;
  for (const DiskStore* disk : disks.all()) {
    rows.push_back(json::object{{"directory", printable(disk->directory())},
                                {"state", name_of(disk->state())},
                                {"reason", printable(disk->reason())},
                                {"bytes", disk->usage().bytes.load()},
                                {"objects", disk->usage().objects.load()},
                                {"capacity_bytes", disk->size()},
                                {"failures", disk->failures()}});
  }
  return rows;
}

json::value facts_of(const BucketStore* bucket) {
  if (bucket == nullptr) return nullptr;
  const bucket::Connection& connection = bucket->connection();
  return json::object{{"url", connection.url()},
                      {"state", connection.state()},
                      {"reason", printable(connection.reason())},
                      {"hits", bucket->hits()},
                      {"read_bytes", connection.bytes_read.value()},
                      {"written_bytes", connection.bytes_written.value()},
                      {"waiting_changes", bucket->outbox().size()}};
}

json::object counts_of(const auto& counters) {
  json::object counts;
  counters.for_each([&](std::string_view name, std::uint64_t count) { counts[name] = count; });
  return counts;
}

json::array own_addresses() {
  json::array addresses;
  for (const InterfaceAddress& own : interface_addresses()) {
    if (own.address.is_routed()) addresses.emplace_back(own.address.to_string());
  }
  return addresses;
}

json::array rows_of(const Traffic::Ranking& ranking) {
  json::array rows;
  for (const auto& [name, tally] : ranking) {
    rows.push_back(json::object{{"name", printable(name)},
                                {"requests", tally.requests},
                                {"bytes", tally.bytes},
                                {"saved_bytes", tally.saved_bytes}});
  }
  return rows;
}

json::object errors_of(const StatusSources& cache) {
  json::object errors;
  const auto add = [&](std::string_view name, auto count) {
    if (count > 0) errors[name] = static_cast<std::uint64_t>(count);
  };
  const Counters& counters = cache.counters;
  counters.problems.for_each(add);
  add("body_cut_short", counters.broken_bodies.value());
  add("next_hop_failed", counters.failed_routes.value());
  add("wrong_bytes_from_cache", counters.wrong_digests_from_caches.value());
  add("refused_upstream_login", counters.refused_upstream_logins.value());
  add("wrong_bytes_from_origin", counters.wrong_digests_from_origins.value());
  add("reload_refused", counters.failed_reloads.value());
  const DiskSet::Disks& disks = cache.store.disks().all();
  std::uint64_t disk_failures = 0;
  for (const DiskStore* disk : disks) disk_failures += disk->failures();
  add("disk_full_or_failing", disk_failures);
  add("damaged_on_disk", disks.empty() ? 0 : disks.front()->damaged_objects());
  if (const BucketStore* const bucket = cache.store.bucket()) {
    add("bucket_failing", bucket->connection().failures.value());
    add("damaged_in_bucket", bucket->connection().damaged_objects.value());
  }
  return errors;
}

json::array uncached_of(const StatusSources& cache) {
  json::array rows;
  for (const auto& [site, reason, tally] : cache.counters.traffic.uncached(max_sites_shown)) {
    const Advice advice = advice_on(reason, site, {}, cache.store);
    rows.push_back(json::object{{"name", printable(site)},
                                {"bytes", tally.bytes},
                                {"requests", tally.requests},
                                {"why", name_of(reason)},
                                {"reason", advice.reason},
                                {"setting", advice.setting}});
  }
  return rows;
}

json::array rows_of(const Outages& outages) {
  const Instant now = Clock::now();
  json::array rows;
  for (const auto& [origin, stand_ins, last] : outages.all(now)) {
    rows.push_back(
        json::object{{"origin", printable(origin)}, {"stand_ins", stand_ins}, {"age_seconds", (now - last) / 1s}});
  }
  return rows;
}

void add_activity(json::object& status, const Counters& counters, bool is_private) {
  const Instant now = Clock::now();
  Activity::Report report = counters.activity.report();
  report.history.push_back(counters.sample(now));
  json::array history;
  for (const auto& [time, requests, hits, saved] : report.history) {
    history.push_back(
        json::object{{"age", (now - time) / 1s}, {"requests", requests}, {"hits", hits}, {"saved_bytes", saved}});
  }
  json::array upstreams;
  for (const auto& [way, server, requests, bytes] : report.upstreams) {
    upstreams.push_back(json::object{
        {"way", way}, {"server", server ? server->to_string() : "origins"}, {"requests", requests}, {"bytes", bytes}});
  }
  json::array misses;
  for (const auto& [url, way, time] : report.latest_misses) {
    if (is_private) misses.push_back(json::object{{"url", printable(url)}, {"way", way}});
  }
  status["upstreams"] = std::move(upstreams);
  status["latest_misses"] = std::move(misses);
  status["formats"] = rows_of(counters.traffic.formats());
  status["sites"] = rows_of(counters.traffic.sites(is_private ? max_sites_shown : 0));
  status["history"] = std::move(history);
}

}  // namespace

std::string status_of(const StatusSources& cache, bool is_private) {
  const MemoryStore& memory = cache.store.memory();
  json::object status{
      {"program", "translucent-cache"},
      {"version", version()},
      {"name", cache.identity.status_name()},
      {"addresses", own_addresses()},
      {"client_connections", cache.clients.total()},
      {"requests", counts_of(cache.counters.requests)},
      {"lifetimes", counts_of(cache.counters.lifetimes)},
      {"memory", {{"bytes", memory.used()}, {"objects", memory.object_count()}, {"capacity_bytes", memory.capacity()}}},
      {"disk", usage_of(cache.store.disks())},
      {"disks", rows_of(cache.store.disks())},
      {"bucket", facts_of(cache.store.bucket())},
      {"next_hops", next_hops_of(cache.routing.discoveries)},
      {"peers", peers_of(cache.routing.peer_table)},
      {"map", map_of(cache.routing.map_link)},
      {"mesh", mesh_of(cache.routing)}};
  status["last_named"] = last_named_of(cache.routing.discoveries);
  status["pinned_bytes"] = cache.store.pins().bytes();
  status["is_offline"] = cache.is_offline.load();
  status["outages"] = is_private ? rows_of(cache.outages) : json::array{};
  status["errors"] = errors_of(cache);
  status["uncached"] = is_private ? uncached_of(cache) : json::array{};
  add_activity(status, cache.counters, is_private);
  return serialize(status);
}

}  // namespace translucent::cache
