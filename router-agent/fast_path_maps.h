// What the agent (C++) and its kernel program (C) share. Each map is an array that the agent has in its own memory, so
// it needs no privilege to write one.
//
// `tables`, `steps`, `pools` and `caches` each have two halves. The agent fills the idle half, and then raises
// `generation`, whose last bit names the half in use. An index in a table counts from the start of its half.
#pragma once

#include <linux/types.h>

enum {
  fast_step_bits = 18,
  fast_max_steps = 1 << fast_step_bits,
  fast_max_pools = 1 << 16,
  fast_max_caches = 1 << 14,
  fast_budget_count = 1 << 16,

  fast_second_ns = 1000000000,
  /// For how long after `renewed_at_ns` the program answers.
  fast_lease_ns = fast_second_ns,
};

/// The values of steps over addresses. That of an origin is `fast_leave` or the index of a pool.
enum {
  fast_leave = fast_max_pools,  ///< Only the queue can decide.
  fast_client,
  fast_own_cache,
  /// The first pool, and its only cache, whose address is 0.0.0.0.
  fast_no_cache_ahead = 0,
};

struct FastControl {
  __u64 renewed_at_ns;  ///< By CLOCK_MONOTONIC.
  __u64 generation;
};

/// `value` holds for keys from `start` up to the next step's. Addresses here are in the host's byte order.
struct FastStep {
  __u32 start;
  __u32 value;
};

/// Steps in rising order.
struct FastSteps {
  __u32 first;
  __u32 count;
};

struct FastTable {
  __s64 answer_cost_ns;  ///< What an answer takes from its client's budget; 0 for no rate limit.
  struct FastSteps sources;
  struct FastSteps origins;
  struct FastSteps routers;  ///< From an interface's index to the address that names the router there.
};

/// Turn `n` goes to the cache that has unit `n * stride % units`.
struct FastPool {
  struct FastSteps caches;
  __u32 stride;
  __u32 units;
};

struct FastCache {
  __u64 answers;  ///< Since the agent last took the count.
  __u32 address;
};

/// Both paths draw on one table of budgets, so they have to agree on an IPv4 source's place in it.
static inline __u32 fast_budget_of(__u32 source) {
  return source * 2654435761U >> 16;
}

/// An answer's IP identification, on both paths. Request numbers are random. A raw socket would replace 0.
static inline __u16 fast_identification_of(__u32 request_number) {
  return request_number % 0xffff + 1;
}
