// The clients. They take the requests in the workload's order, and check every body.
#pragma once

#include "bench/comparison/network.h"
#include "bench/comparison/workload.h"

namespace translucent::comparison {

struct Served {
  enum class Source {
    first_cache,  ///< From its store, or from a fetch that it had under way.
    other_cache,
    origin,
  };

  Source source = Source::first_cache;
  Duration latency{};
};

/// A client stays with one of the first tier's `caches`.
inline std::size_t cache_for(const Workload::Request& request, std::size_t caches) {
  return request.client % caches;
}

/// Plays `part` of the workload, starting a request every `interval`, or with 0 as fast as a few clients can. Throws
/// at the first response that is wrong.
std::vector<Served> replay(Network& network, const Workload& workload, std::span<const Workload::Request> part,
                           Duration interval);

}  // namespace translucent::comparison
