#include "cache/sync/allocator.h"

#include <cstddef>

extern "C" [[gnu::weak]] int mallctl(const char* name, void* old, std::size_t* old_size, void* value, std::size_t size);

namespace translucent::cache {

unsigned add_arena() {
  if (mallctl == nullptr) return 0;
  // Or an arena whose workers are idle would keep its free pages from the others for ever.
  bool is_on = true;
  mallctl("background_thread", nullptr, nullptr, &is_on, sizeof is_on);
  unsigned number = 0;
  std::size_t size = sizeof number;
  return mallctl("arenas.create", &number, &size, nullptr, 0) == 0 ? number : 0;
}

void use_arena(unsigned number) {
  if (mallctl != nullptr) mallctl("thread.arena", nullptr, nullptr, &number, sizeof number);
}

void flush_thread_cache() {
  if (mallctl != nullptr) mallctl("thread.tcache.flush", nullptr, nullptr, nullptr, 0);
}

}  // namespace translucent::cache
