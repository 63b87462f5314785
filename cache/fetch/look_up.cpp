#include "cache/fetch/look_up.h"

namespace translucent::cache {

Task<LookUp> look_up(Store& store, std::string key, const http::Fields& fields, std::shared_ptr<Waiter> waiter,
                     LookUpOptions options) {
  LookUp in_memory;
  if (options.need == LookUpDepth::any_head) {
    in_memory.object.head = store.peek_any(key);
  } else {
    in_memory = {options.is_use ? store.find(key, fields) : store.peek(key, fields)};
  }
  if (in_memory.object || options.time_for_disk == 0s || store.disk() == nullptr) co_return in_memory;

  const auto future = store.find_on_disk(key, fields, options.need, waiter);
  Found* const on_disk = co_await waiter->wait_for(*future, Clock::now() + options.time_for_disk);
  if (on_disk == nullptr) co_return in_memory;
  on_disk->has_other_variants |= in_memory.has_other_variants;
  co_return LookUp{std::move(*on_disk), true};
}

Task<LookUp> look_up(Store& store, std::string key, std::shared_ptr<Waiter> waiter, LookUpOptions options) {
  static const http::Fields no_fields;
  return look_up(store, std::move(key), no_fields, std::move(waiter), options);
}

}  // namespace translucent::cache
