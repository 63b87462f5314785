#pragma once

#include <algorithm>
#include <cmath>

#include "cache/client/client_count.h"
#include "common/clock.h"
#include "icp/message.h"

namespace translucent::cache {

/// How busy this cache is, as routers are told.
struct Load {
  /// From 1 to `icp::max_load`.
  std::uint8_t level = 1;
  /// It wants no new clients, so that those that it has still find room.
  bool is_full = false;
};

/// The load is that of the scarcer of two things: room for connections, and processor time on the worker threads.
class LoadMeter {
 public:
  /// `busy` is the processor time so far, for each worker.
  Load measure(unsigned connections, unsigned max_connections, Duration busy, Instant now) {
    if (now >= since_ + 500ms) {
      if (since_ != Instant{}) processor_share_ = std::chrono::duration<double>{busy - busy_then_} / (now - since_);
      since_ = now;
      busy_then_ = busy;
    }
    const double connection_share = static_cast<double>(connections) / max_connections;
    const double share = std::min(1.0, std::max(connection_share, processor_share_));
    return {static_cast<std::uint8_t>(1 + std::lround(share * (icp::max_load - 1))), connection_share >= 0.9};
  }

 private:
  Instant since_;
  Duration busy_then_{};
  double processor_share_ = 0;
};

/// The load of this process, for one thread to ask for.
class CacheLoad {
 public:
  CacheLoad(const ClientCount& clients, const ClientCount::Limits& limits, unsigned threads)
      : clients_{clients}, limits_{limits}, threads_{threads} {}

  Load now() {
    timespec used{};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return meter_.measure(clients_.total(), limits_.in_all, (1s * used.tv_sec + 1ns * used.tv_nsec) / threads_,
                          Clock::now());
  }

 private:
  const ClientCount& clients_;
  const ClientCount::Limits& limits_;
  unsigned threads_;
  LoadMeter meter_;
};

}  // namespace translucent::cache
