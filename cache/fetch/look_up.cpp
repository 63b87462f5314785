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
  if (in_memory.object || options.longest_wait == 0s) co_return in_memory;

  for (Tier* tier : store.tiers_for(key, options.reach)) {
    const Duration patience = std::min(tier->patience(key), options.longest_wait);
    if (patience == 0s) continue;
    const auto future = store.find_in(*tier, key, fields, options.need, waiter);
    Found* const found = co_await waiter->wait_for(*future, Clock::now() + patience);
    if (found == nullptr) continue;
    found->has_other_variants = in_memory.has_other_variants |= found->has_other_variants;
    if (found->object) co_return LookUp{std::move(*found), tier->kind()};
  }
  co_return in_memory;
}

Task<LookUp> look_up(Store& store, std::string key, std::shared_ptr<Waiter> waiter, LookUpOptions options) {
  static const http::Fields no_fields;
  return look_up(store, std::move(key), no_fields, std::move(waiter), options);
}

}  // namespace translucent::cache
