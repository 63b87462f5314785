// What the cache asks of jemalloc. In a program with another allocator these do nothing.
#pragma once

namespace translucent::cache {

/// With an arena for each worker, what one evicts would be of no use to another, and each could grow to the budget.
/// With one for all, many would queue at its locks.
inline constexpr unsigned workers_per_arena = 4;

/// Returns its number. Arena 0 is there from the start.
unsigned add_arena();
/// For the calling thread.
void use_arena(unsigned number);
/// The calling thread gives back what it has freed and kept.
void flush_thread_cache();

}  // namespace translucent::cache
