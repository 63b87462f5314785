#include "cache/store/disk/checked_range.h"

namespace translucent::cache {

std::uint64_t CheckedRange::reach_from(std::uint64_t byte, Instant now) const {
  const std::scoped_lock lock{mutex_};
  return now < expiry_ && byte >= range_.start ? std::max(byte, range_.end) : byte;
}

void CheckedRange::add(http::ByteRange checked, Instant now) {
  const std::scoped_lock lock{mutex_};
  const bool is_in_force = now < expiry_ && range_.size() > 0;
  if (is_in_force && checked.start <= range_.end && range_.start <= checked.end) {
    range_ = {std::min(range_.start, checked.start), std::max(range_.end, checked.end)};
  } else if (!is_in_force || checked.size() > range_.size()) {
    range_ = checked;
    expiry_ = now + lifetime;
  }
}

void CheckedRange::forget_from(std::uint64_t byte) {
  const std::scoped_lock lock{mutex_};
  range_.end = std::clamp(byte, range_.start, range_.end);
}

std::shared_ptr<CheckedRange> CheckedRanges::of(std::uint64_t body_id, const Descriptor& file, WallTime now) {
  const auto stamp = FileStamp::of(file);
  if (!stamp || !stamp->would_show_a_write(now) || !can_watch_page_cache_of(file)) return nullptr;
  const std::scoped_lock lock{mutex_};
  std::shared_ptr<CheckedRange>& range = ranges_[body_id];
  if (!range || !range->stamp().is_same_as(*stamp)) range = std::make_shared<CheckedRange>(*stamp);
  return range;
}

}  // namespace translucent::cache
