#include "tests/cache/simulated_network.h"

#include <fmt/format.h>

#include <deque>
#include <unordered_set>

#include "cache/routing/mesh/hub_table.h"
#include "cache/routing/translucent/exchange.h"
#include "cache/routing/translucent/last_named.h"
#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"
#include "tests/soak/dice.h"

namespace translucent::cache {
namespace {

constexpr unsigned members_per_hub = icp::max_members;
constexpr unsigned hubs_below_each = 3;
/// Longer than a next hop is remembered, and than a name takes to go round its addresses.
constexpr Duration simulated_time = 70s;
constexpr Duration simulation_tick = 250ms;
constexpr Duration time_between_losses = 10s;

// The load. Each name has a new address every 2 s, and the sites want the same few new objects.
constexpr unsigned origin_names = 5;
constexpr unsigned addresses_per_name = 25;
constexpr Duration time_between_misses = 1s;
constexpr unsigned objects_in_demand = 40;
constexpr Duration time_in_demand = 10s;

// The programs' defaults.
const DiscoverySettings default_discovery{
    .enabled = true, .max_intercepts = 3, .next_hop_ttl = 1min, .timeout = 100ms, .trusted = private_ranges()};
const agent::DirectorySettings default_directory{agent::Policy::round_robin, 500ms, 10s};
constexpr std::uint16_t simulated_http_port = 3128;
constexpr std::uint8_t simulated_tag = 1;

/// What one node has had to do.
struct Tally {
  std::size_t messages = 0;
  std::size_t messages_this_second = 0;
  std::size_t requests = 0;
  NodeLoad load;

  void count(std::size_t more) {
    messages += more;
    load.message_peak = std::max(load.message_peak, messages_this_second += more);
  }

  void end_second(std::size_t entries) {
    messages_this_second = 0;
    load.entries = std::max(load.entries, entries);
  }

  void raise(NodeLoad& most) const {
    const auto rate = [](std::size_t total) { return static_cast<double>(total) / (simulated_time / 1s); };
    most = {std::max(most.entries, load.entries), std::max(most.message_rate, rate(messages)),
            std::max(most.message_peak, load.message_peak), std::max(most.request_rate, rate(requests))};
  }
};

struct SimulatedHub;

/// A site's cache, or a hub's member.
struct SimulatedCache {
  /// All that a restart loses.
  struct Run {
    std::uint32_t instance = 0;
    NextHopTable next_hops{default_discovery.next_hop_ttl, default_discovery.timeout};
    LastNamed last_named;
    HubTable mesh;
    std::unordered_set<std::string> store;
  };

  IpAddress address;
  /// The first on its way to the origins.
  SimulatedHub* hub = nullptr;
  /// Null while it is down.
  std::unique_ptr<Run> run;
  Tally tally;

  std::size_t entries() const {
    if (!run) return 0;
    const std::size_t members = run->mesh.latest() ? run->mesh.latest()->members.size() : 0;
    return run->next_hops.size() + run->last_named.all().size() + run->mesh.size() + members;
  }
};

struct SimulatedHub {
  IpAddress router;
  /// Null at the exit.
  SimulatedHub* above = nullptr;
  std::vector<SimulatedCache*> members;
  SimulatedCache* lost = nullptr;
  agent::Rules rules;
  agent::Directory directory;
  std::shared_ptr<const agent::Rotation> rotation;
  agent::Selector selector;
  Tally tally;
};

class SimulatedNetwork {
 public:
  explicit SimulatedNetwork(const NetworkShape& shape) {
    for (unsigned number = 0; number < shape.hubs; ++number) {
      const auto address = [&](unsigned subnet, unsigned host) {
        return *IpAddress::parse(fmt::format("10.{}.{}.{}", number, subnet, host));
      };
      SimulatedHub* const above = number > 0 ? &hubs_[(number - 1) / hubs_below_each] : nullptr;
      SimulatedHub& hub = hubs_.emplace_back(SimulatedHub{address(0, 1), above});
      hub.rules.is_edge = above == nullptr;
      std::vector<agent::Cache> listed;
      while (listed.size() < members_per_hub) {
        hub.members.push_back(&add_cache(address(0, 2 + listed.size()), hub));
        listed.push_back({.icp = {hub.members.back()->address, icp::default_port}});
      }
      hub.directory.configure(std::move(listed), default_directory, now_);
      for (unsigned site = 1; site <= shape.sites_per_hub; ++site) sites_.push_back(&add_cache(address(site, 2), hub));
    }
  }

  NetworkLoad run() {
    for (std::int64_t tick = 0; tick < simulated_time / simulation_tick; ++tick, now_ += simulation_tick) {
      // Each node has its own phase.
      const auto is_due = [&](std::size_t node, Duration interval) {
        return (tick + node) % (interval / simulation_tick) == 0;
      };
      for (std::size_t number = 0; number < hubs_.size(); ++number) {
        if (is_due(number, time_between_losses / 2)) change_members(hubs_[number]);
        probe(hubs_[number]);
      }
      for (std::size_t number = 0; number < sites_.size(); ++number) {
        if (is_due(number, time_between_misses)) miss_at(*sites_[number]);
      }
      if (is_due(1, 1s)) end_second();
    }

    NetworkLoad most{.share_through_hubs = static_cast<double>(misses_through_hubs_) / static_cast<double>(misses_)};
    for (const SimulatedCache* site : sites_) site->tally.raise(most.site);
    for (const SimulatedHub& hub : hubs_) {
      hub.tally.raise(most.agent);
      for (const SimulatedCache* member : hub.members) member->tally.raise(most.member);
    }
    return most;
  }

 private:
  using Datagram = std::vector<std::uint8_t>;

  SimulatedCache& add_cache(const IpAddress& address, SimulatedHub& hub) {
    SimulatedCache& cache = caches_[address] = {address, &hub};
    start(cache);
    return cache;
  }

  void start(SimulatedCache& cache) {
    cache.run = std::make_unique<SimulatedCache::Run>();
    cache.run->instance = ++runs_;
  }

  void change_members(SimulatedHub& hub) {
    if (hub.lost != nullptr) return start(*std::exchange(hub.lost, nullptr));
    hub.lost = hub.members[dice_.below(hub.members.size())];
    hub.lost->run.reset();
  }

  void end_second() {
    for (auto& [address, cache] : caches_) cache.tally.end_second(cache.entries());
    for (SimulatedHub& hub : hubs_) hub.tally.end_second(hub.directory.status().size());
  }

  /// Counts a question and its answer, and says whether there is one.
  static bool exchange(Tally& asker, SimulatedCache& asked) {
    asker.count(asked.run ? 2 : 1);
    if (asked.run) asked.tally.count(2);
    return asked.run != nullptr;
  }

  void probe(SimulatedHub& hub) {
    const agent::Directory::Actions actions = hub.directory.advance(now_);
    if (actions.rotation) hub.rotation = actions.rotation;
    for (const agent::Probe& probe : actions.probes) {
      SimulatedCache& member = caches_.at(probe.cache.address);
      if (!exchange(hub.tally, member)) continue;
      member.run->mesh.note_probe(hub.router, actions.list_version, now_);
      const icp::Identity identity{member.run->instance, simulated_tag, simulated_http_port};
      hub.directory.receive_probe_reply(
          probe.cache, {icp::Opcode::miss, {probe.request_number}, icp::probe_url, {.identity = identity}}, now_);
    }
  }

  /// The query passes each agent on the way to the origin, until one answers. The one at the exit always does.
  Datagram ask_routers(SimulatedCache& asker, const IpAddress& origin, icp::Query& query) {
    query.header.request_number = 1;
    query.header.sender = asker.address.v4();
    Datagram packet = icp::encode(query).value();
    packet.insert(packet.begin(), udp_overhead_to(origin), 0);
    write_udp_headers(packet, {asker.address, 40'000}, {origin, icp::default_port});
    asker.tally.count(2);
    for (SimulatedHub* hub = asker.hub; hub != nullptr; hub = hub->above) {
      const auto verdict =
          agent::decide(packet, {hub->rules, *hub->rotation, hub->selector, limiter_, hub->router, now_});
      const auto* const answer = std::get_if<agent::Answer>(&verdict);
      hub->tally.count(answer != nullptr ? 2 : 1);
      if (answer != nullptr) return icp::encode(answer->message).value();
    }
    throw std::logic_error{"a query has left the network"};
  }

  /// As `Mesh::place`.
  Placement place(SimulatedCache& member, const Miss& miss) {
    HubTable& table = member.run->mesh;
    if (!table.has_hint(now_)) return {};
    if (table.consult(miss.url.host, now_).ask) {
      icp::Query query{{.options = icp::option_members}, {0, 0, 0, simulated_tag}, icp::members_url};
      const Datagram answer = ask_routers(member, miss.origin_addresses.front(), query);
      const MemberList answered = *read_member_list(answer, query, default_discovery);
      HubTable::List list{.members = answered.members, .version = answered.version};
      const auto self = std::ranges::find(list.members, member.address.v4(), &icp::Member::ipv4);
      if (self != list.members.end()) list.self = self->id;
      table.learn(miss.url.host, std::move(list), now_);
    }
    const auto list = table.list_for(miss.url.host);
    return list ? Placement{.members = ranked(list->members, miss.store_key()), .self = list->self} : Placement{};
  }

  /// As `Discovery::find_cache`. A router that names a dead cache is asked again.
  DiscoveryResult find_cache(SimulatedCache& asker, const Miss& miss) {
    const std::string url = url_for_discovery(miss.url);
    for (;;) {
      icp::Query query{.header = {.option_data = miss.intercepts}, .url = url};
      const Datagram answer = ask_routers(asker, miss.origin_addresses.front(), query);
      const RouterReply named = *read_router_reply(answer, query, default_discovery);
      if (!named.cache) return {DiscoveryResult::Kind::no_cache_ahead};
      SimulatedCache& member = caches_.at(named.cache->address);
      if (!exchange(asker.tally, member)) continue;

      const Miss announced{miss.url, miss.origin_addresses, miss.intercepts + 1};
      Members members = place(member, announced).candidates();
      if (const auto key = key_for(member, announced); key && member.run->next_hops.prepare(*key, now_)) {
        discover(member, *key, announced);
      }
      NextHop next_hop{{member.address, simulated_http_port}, 1ms, named.cache, named.router};
      if (!members.empty()) next_hop.members = std::make_shared<const Members>(std::move(members));
      return {DiscoveryResult::Kind::found, std::move(next_hop)};
    }
  }

  void discover(SimulatedCache& cache, const NextHopTable::Key& key, const Miss& miss) {
    const DiscoveryResult result = find_cache(cache, miss);
    cache.run->next_hops.learn(key, result, now_);
    if (result.next_hop) cache.run->last_named.note({*result.next_hop, WallTime{now_.time_since_epoch()}});
  }

  static std::optional<NextHopTable::Key> key_for(const SimulatedCache& cache, const Miss& miss) {
    if (miss.intercepts >= default_discovery.max_intercepts) return std::nullopt;
    return cache.run->next_hops.key_for(miss.origin_addresses.front(), miss.intercepts, url_for_discovery(miss.url));
  }

  /// By the first route whose cache is up, if there is one.
  bool send(const std::vector<Route>& routes, const Miss& miss) {
    const auto route = std::ranges::find_if(routes, [&](const Route& one) {
      return one.kind != PeerRequestKind::only_if_cached && caches_.at(one.proxy.address).run;
    });
    if (route == routes.end()) return false;
    serve(caches_.at(route->proxy.address), {.url = miss.url,
                                             .origin_addresses = miss.origin_addresses,
                                             .intercepts = route->intercepts,
                                             .mesh_role = route->mesh_role});
    return true;
  }

  /// False if the miss goes to the origin.
  bool send_to_next_hop(SimulatedCache& cache, const Miss& miss) {
    const auto key = key_for(cache, miss);
    if (!key) return false;
    NextHopTable::Decision decision = cache.run->next_hops.consult(*key, now_);
    if (decision.ask) discover(cache, *key, miss);
    if (decision.wait_until) decision.next_hop = cache.run->next_hops.latest(*key);
    if (!decision.next_hop) return false;
    const NextHop& next_hop = *decision.next_hop;
    const Route named{way::translucent, next_hop.proxy, miss.intercepts + 1};
    return send(routes_into(next_hop.members ? *next_hop.members : Members{}, named, miss, any_route), miss);
  }

  void serve(SimulatedCache& member, const Miss& miss) {
    ++member.tally.requests;
    if (member.run->store.contains(miss.url.target)) return;
    if (send(routes_within(place(member, miss), miss, any_route), miss)) return;
    member.run->store.insert(miss.url.target);
    send_to_next_hop(member, miss);
  }

  void miss_at(SimulatedCache& site) {
    const std::uint64_t object =
        now_.time_since_epoch() / time_in_demand * objects_in_demand + dice_.below(objects_in_demand);
    const auto name = static_cast<std::uint8_t>(object % origin_names);
    const auto turn = static_cast<std::uint8_t>(now_.time_since_epoch() / 2s % addresses_per_name + 1);
    const http::Url url{false, fmt::format("origin{}.test", name), 80, fmt::format("/{}", object)};
    const IpAddress origin{icp::Ipv4{198, 18, name, turn}};
    ++site.tally.requests;
    ++misses_;
    misses_through_hubs_ += send_to_next_hop(site, {url, {&origin, 1}}) ? 1 : 0;
  }

  static bool any_route(const Route& /*route*/) { return true; }

  Instant now_{1h};
  soak::Dice dice_{1};
  std::deque<SimulatedHub> hubs_;
  std::map<IpAddress, SimulatedCache> caches_;
  std::vector<SimulatedCache*> sites_;
  /// The rules set no limit, so all agents can share it.
  agent::RateLimiter limiter_;
  std::uint32_t runs_ = 0;
  std::size_t misses_ = 0;
  std::size_t misses_through_hubs_ = 0;
};

}  // namespace

NetworkLoad simulate(const NetworkShape& shape) {
  return SimulatedNetwork{shape}.run();
}

}  // namespace translucent::cache
