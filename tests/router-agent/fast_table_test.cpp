#include "router-agent/fast_table.h"

#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "tests/property.h"

namespace translucent::agent {
namespace {

/// In so small a range that prefixes often nest and touch.
IpAddress crowded_address() {
  return IpAddress{IpAddress::V4{10, 0, 0, *rc::gen::resize(100, rc::gen::inRange<std::uint8_t>(0, 64))}};
}

std::vector<Prefix> crowded_ranges(int most) {
  std::vector<Prefix> ranges(*rc::gen::resize(100, rc::gen::inRange(0, most + 1)));
  for (Prefix& range : ranges) range = Prefix::around(crowded_address(), *rc::gen::element(0, 27, 28, 30, 31, 32));
  return ranges;
}

std::uint32_t step_value(const FastContents& contents, FastSteps among, std::uint32_t key) {
  const auto steps = std::span{contents.steps}.subspan(among.first, among.count);
  return std::prev(std::ranges::upper_bound(steps, key, {}, &FastStep::start))->value;
}

/// What the kernel would name, if it answered.
std::optional<std::uint32_t> named_by_table(const FastContents& contents, std::uint32_t source, std::uint32_t origin,
                                            std::map<std::uint32_t, std::uint64_t>& turns) {
  const std::uint32_t client = step_value(contents, contents.table.sources, source);
  std::uint32_t index = step_value(contents, contents.table.origins, origin);
  if (client == fast_leave || index == fast_leave) return std::nullopt;
  if (client == fast_own_cache) index = fast_no_cache_ahead;
  const FastPool& pool = contents.pools.at(index);
  return contents.caches.at(step_value(contents, pool.caches, turns[index]++ * pool.stride % pool.units)).address;
}

std::optional<std::uint32_t> named_by_queue(const Context& context, std::uint8_t source, std::uint8_t origin) {
  auto bytes = icp::encode(icp::Query{.url = "http://origin/"}).value();
  bytes.insert(bytes.begin(), udp_packet_overhead, 0);
  write_udp_headers(bytes, {IpAddress{IpAddress::V4{10, 0, 0, source}}, 40'000},
                    {IpAddress{IpAddress::V4{10, 0, 0, origin}}, 3130});
  const Verdict verdict = decide(bytes, context);
  const auto* answer = std::get_if<Answer>(&verdict);
  if (answer == nullptr || answer->message.extensions != icp::Extensions{}) return std::nullopt;
  return ByteReader{answer->message.address}.number<std::uint32_t>();
}

TEST(FastTable, NamesWhatTheQueueWouldForAnyRangesWeightsAndLoads) {
  RateLimiter limiter;
  const auto property = [&] {
    std::vector<Cache> caches(5);
    std::vector<Rotation::CacheHealth> healths;
    for (Cache& cache : caches) {
      cache = {
          .icp = {crowded_address(), 3130}, .weight = *rc::gen::element(1U, 2U, 1000U), .ranges = crowded_ranges(3)};
      healths.push_back({*rc::gen::element(true, true, false), *rc::gen::element(1U, 7U, 15U)});
    }
    const Rotation rotation{std::make_shared<CacheDatabase>(caches), healths, Policy::least_load};
    const Rules rules{crowded_ranges(6), crowded_ranges(1), 0, *rc::gen::element(true, false)};
    const FastContents contents = *make_fast_contents(rules, rotation, {});

    Selector selector;
    std::map<std::uint32_t, std::uint64_t> turns;
    for (int pair = 0; pair < 65 * 65; ++pair) {
      const auto [source, origin] = std::div(pair, 65);
      const auto by_table = named_by_table(contents, 0x0a000000 + source, 0x0a000000 + origin, turns);
      const auto by_queue = named_by_queue({rules, rotation, selector, limiter}, source, origin);
      // During an outage, the edge's own caches are left to the queue too.
      if (by_table || by_queue != 0U) RC_ASSERT(by_table.value_or(1) == by_queue.value_or(1));
    }
  };
  check_property(property, 100);
}

}  // namespace
}  // namespace translucent::agent
