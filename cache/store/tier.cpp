#include "cache/store/tier.h"

#include <mutex>

namespace translucent::cache {

Answer<Erased> after_parts(std::size_t count, Answer<Erased> done) {
  if (count == 1) return done;
  struct Sum {
    std::mutex mutex;
    std::size_t count = 0;
    Erased so_far = false;
  };
  return [count, sum = std::make_shared<Sum>(), done = std::move(done)](const Erased& part) {
    std::unique_lock lock{sum->mutex};
    if (sum->so_far && (!part || *part)) sum->so_far = part;
    if (++sum->count < count) return;
    lock.unlock();
    done(sum->so_far);
  };
}

}  // namespace translucent::cache
