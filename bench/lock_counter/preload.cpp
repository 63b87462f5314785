// Preloaded into a cache, it counts how often its workers take each mutex, the allocator's among them. A worker is a
// thread that waits in epoll.
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/mman.h>

#include <cstdlib>

#include "bench/lock_counter/table.h"

namespace {

using translucent::bench::LockTable;

LockTable* table = nullptr;
std::atomic<unsigned> worker_count = 0;
[[gnu::tls_model("initial-exec")]] thread_local std::uint64_t own_bit = 0;

[[gnu::constructor]] void map_table() {
  const char* const file = getenv(translucent::bench::lock_table_variable);
  if (file == nullptr) return;
  void* const start = mmap(nullptr, sizeof(LockTable), PROT_READ | PROT_WRITE, MAP_SHARED, open(file, O_RDWR), 0);
  if (start != MAP_FAILED) table = static_cast<LockTable*>(start);
}

void count(const pthread_mutex_t* mutex) {
  if (table == nullptr || own_bit == 0) return;
  const auto address = reinterpret_cast<std::uintptr_t>(mutex);
  for (std::size_t step = 0; step < table->size(); ++step) {
    auto& use = (*table)[((address * 0x9e3779b97f4a7c15 >> 32) + step) % table->size()];
    if (std::uintptr_t known = 0; !use.address.compare_exchange_strong(known, address) && known != address) continue;
    ++use.times;
    use.workers |= own_bit;
    return;
  }
}

/// A static with a guard would take a lock itself.
template <class Function>
Function* next(std::atomic<Function*>& known, const char* name) {
  if (known == nullptr) known = reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
  return known;
}

std::atomic<int (*)(pthread_mutex_t*)> real_lock;
std::atomic<int (*)(pthread_mutex_t*)> real_trylock;
std::atomic<int (*)(int, epoll_event*, int, int)> real_wait;

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's names are reserved.
extern "C" int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  count(mutex);
  return next(real_lock, "pthread_mutex_lock")(mutex);
}

extern "C" int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept {
  const int code = next(real_trylock, "pthread_mutex_trylock")(mutex);
  if (code == 0) count(mutex);
  return code;
}

extern "C" int epoll_wait(int poller, epoll_event* events, int most, int timeout) {
  if (own_bit == 0) own_bit = std::uint64_t{1} << worker_count++ % 64;
  return next(real_wait, "epoll_wait")(poller, events, most, timeout);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
