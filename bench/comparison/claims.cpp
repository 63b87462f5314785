#include "bench/comparison/claims.h"

#include <map>

namespace translucent::comparison {
namespace {

/// Opcodes 1, 12 and 13, and the cache's reply.
constexpr unsigned exchange_size = 4;
/// Half of the default --next-hop-ttl.
constexpr Duration refresh_interval = 30s;
constexpr double next_to_none = 0.01;

/// There is more room below, since a peer or a map that stalls is left out for a moment.
bool costs(const Measurement& run, unsigned messages) {
  return run.messages_per_miss() >= 0.9 * messages && run.messages_per_miss() <= 1.01 * messages;
}

/// How many sites a cache meets for the first time is up to the workload, so the claim is about all other misses.
Claim judge_memory(const Measurement& run) {
  const std::uint64_t exchanges = run.contacts.first + run.contacts.all * (run.elapsed / refresh_interval);
  const std::uint64_t rest = run.messages - std::min(run.messages, exchange_size * exchanges);
  return {ratio(rest, run.misses) < next_to_none && run.bytes_between_caches > 0,
          fmt::format("a remembered next hop costs no message ({:.2f} beyond {} first contacts and refreshes)",
                      ratio(rest, run.misses), exchanges)};
}

std::vector<Claim> claims_about(const Measurement& run) {
  if (run.misses == 0) return {{false, "the measured requests have no miss to judge by; lower --storage"}};
  switch (run.method) {
    case Method::isolated: return {{run.messages == 0 && run.bytes_between_caches == 0, "no cache asks another"}};
    case Method::harvest:
    case Method::harvest_tiers:
      return {{costs(run, 2 * (run.caches - 1)),
               fmt::format("a miss costs a query and a reply for each of {} peers", run.caches - 1)}};
    case Method::crisp: return {{costs(run, 2), "a miss costs one probe and its answer"}};
    case Method::cachemesh:
      return {{run.messages_per_miss() < next_to_none && run.bytes_between_caches > 0,
               "a miss finds its member with no message"},
              {run.stored.objects > 0 && ratio(run.stored.copies, run.stored.objects) < 1 + next_to_none,
               "an object is stored once"}};
    case Method::translucent: return {judge_memory(run)};
    case Method::translucent_ttl0: return {{costs(run, exchange_size), "a miss costs one exchange of four messages"}};
  }
  return {};
}

}  // namespace

std::vector<Claim> judge(std::span<const Measurement> runs) {
  std::map<Method, std::vector<const Measurement*>> by_method;
  for (const Measurement& run : runs) by_method[run.method].push_back(&run);

  std::vector<Claim> claims;
  for (const auto& [method, sizes] : by_method) {
    for (const Measurement* run : sizes) {
      for (const auto& [holds, text] : claims_about(*run)) {
        claims.push_back({holds, fmt::format("{}, {} caches: {}", name_of(method), run->caches, text)});
      }
    }
    if ((method == Method::harvest || method == Method::harvest_tiers) && sizes.size() > 1) {
      const double fewest = sizes.front()->messages_per_miss();
      const double most = sizes.back()->messages_per_miss();
      claims.push_back({most > fewest, fmt::format("{}: messages per miss grow with the peers, from {:.2f} to {:.2f}",
                                                   name_of(method), fewest, most)});
    }
  }
  return claims;
}

}  // namespace translucent::comparison
