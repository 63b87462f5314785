// Which bytes of a body file have passed their check since they last came from the disk, and so need no other.
//
// All who have the file open share one `CheckedRange`. A read extends it. It shrinks when a page is found missing from
// the page cache, and it lapses after a minute, which bounds the harm of what nobody saw. A file that has been written
// to gets a new one.
#pragma once

#include <memory>
#include <mutex>

#include "cache/store/disk/page_cache.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// Safe on any thread.
class CheckedRange {
 public:
  static constexpr Duration lifetime = 60s;

  explicit CheckedRange(const FileStamp& stamp) : stamp_{stamp} {}

  /// Of the file as it was checked.
  const FileStamp& stamp() const { return stamp_; }

  /// Where the checked bytes from `byte` on end. That is `byte` if it is not among them.
  std::uint64_t reach_from(std::uint64_t byte, Instant now) const;
  /// Of two ranges that do not meet, the longer is kept.
  void add(http::ByteRange checked, Instant now);
  /// The kernel reads ahead, so a read of `byte` from the disk may bring any later byte too.
  void forget_from(std::uint64_t byte);

 private:
  const FileStamp stamp_;
  mutable std::mutex mutex_;
  http::ByteRange range_;
  Instant expiry_;
};

/// The ranges of the bodies that were opened last. Safe on any thread.
class CheckedRanges {
 public:
  /// Null if every read of this file has to be checked.
  std::shared_ptr<CheckedRange> of(std::uint64_t body_id, const Descriptor& file, WallTime now);

 private:
  std::mutex mutex_;
  LruMap<std::uint64_t, std::shared_ptr<CheckedRange>> ranges_{4096};
};

}  // namespace translucent::cache
