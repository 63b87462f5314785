#include "bench/comparison/measurement.h"

#include <fmt/format.h>

#include <numeric>
#include <set>

#include "bench/comparison/packet_counter.h"
#include "bench/comparison/replay.h"
#include "common/error.h"
#include "common/wire/map_message.h"

namespace translucent::comparison {
namespace {

/// The mesh's announcements, reports to the map with their acknowledgements, the agent's probes with their replies,
/// and a hub's own queries toward the sites. Any datagram that is not named here counts against the misses.
std::string background_filter(const testbed::Topology& topology, const Layout& layout) {
  std::string filter = fmt::format("port 3133 or (port {} and udp[12] < {})", default_map_port,
                                   static_cast<int>(MapMessage::Type::probe));
  // The agent answers a discovery from the site's address, not from one of these.
  for (const testbed::Interface& own : topology.node("router").interfaces) {
    filter += fmt::format(" or host {}", own.address);
  }
  for (const std::string& member : layout.second_tier()) {
    filter += fmt::format(" or (host {} and net {})", topology.interface(member, "router").address, site_range);
  }
  return filter;
}

/// In rising order.
std::vector<Duration> latencies_of(std::span<const Served> served, std::optional<Served::Source> source = {}) {
  std::vector<Duration> latencies;
  for (const Served& one : served) {
    if (one.source == source.value_or(one.source)) latencies.push_back(one.latency);
  }
  std::ranges::sort(latencies);
  return latencies;
}

Measurement::Latency summarise(std::span<const Served> served) {
  const auto median = [&](Served::Source source) {
    const std::vector<Duration> some = latencies_of(served, source);
    return some.empty() ? std::nullopt : std::optional{some[some.size() / 2]};
  };
  const std::vector<Duration> all = latencies_of(served);
  return {median(Served::Source::other_cache), median(Served::Source::origin),
          std::accumulate(all.begin(), all.end(), Duration{}) / std::ssize(all), all[all.size() * 99 / 100]};
}

Measurement::Contacts contacts_in(const Workload& workload, std::size_t caches) {
  const auto pairs_in = [&](std::span<const Workload::Request> part) {
    std::set<std::pair<std::size_t, std::uint32_t>> pairs;
    for (const auto& request : part) pairs.emplace(cache_for(request, caches), workload.objects[request.object].site);
    return pairs;
  };
  return {pairs_in(workload.measured()).size(),
          pairs_in(workload.requests).size() - pairs_in(workload.warm_up()).size()};
}

Measurement watch(Network& network, const Workload& workload, const Conditions& conditions) {
  Measurement run{network.layout()};
  const Instant warm_up_start = Clock::now();
  replay(network, workload, workload.warm_up(), 0s);
  network.delay_origin(conditions.origin_delay);
  network.take_origin_load();
  const std::uint64_t earlier_bytes = network.bytes_between_caches();

  const std::string filter = background_filter(network.testbed().topology(), network.layout());
  const PacketCounter messages{network.testbed().site(), fmt::format("not ({})", filter)};
  const PacketCounter background{network.testbed().site(), filter};
  const Duration interval = Duration{1s} / conditions.rate;
  const Instant start = Clock::now();
  const std::vector<Served> served = replay(network, workload, workload.measured(), interval);
  const Duration taken = Clock::now() - start;
  run.background_rate = static_cast<double>(background.count()) / std::chrono::duration<double>{taken}.count();
  // A HIT ends the wait for other peers. Their replies are in once every cache has given its status.
  run.bytes_between_caches = network.bytes_between_caches() - earlier_bytes;
  run.messages = messages.count();

  run.requests = served.size();
  run.misses = served.size() - std::ranges::count(served, Served::Source::first_cache, &Served::source);
  run.origin = network.take_origin_load();
  run.stored = network.stored();
  run.latency = summarise(served);
  run.contacts = contacts_in(workload, run.first_tier().size());
  run.elapsed = start + taken - warm_up_start;
  run.kept_pace = taken <= interval * std::ssize(served) * 11 / 10 + conditions.origin_delay;
  return run;
}

}  // namespace

Measurement measure(const Layout& layout, const Workload& workload, const Conditions& conditions) {
  Network network{layout, conditions.storage, conditions.settings};
  Measurement run = watch(network, workload, conditions);
  for (const std::string& node : network.testbed().crashed()) fail("{} died: {}", node, network.testbed().log(node));
  return run;
}

}  // namespace translucent::comparison
