// What the kernel can say about a file without waiting for the disk.
#pragma once

#include <optional>

#include "cache/http/range.h"
#include "common/clock.h"
#include "common/descriptor.h"

namespace translucent::cache {

/// It differs after any write to the file.
struct FileStamp {
  std::uint64_t inode = 0;
  std::uint64_t size = 0;
  WallTime modified;
  /// No program can set this one. Nothing once the file has been removed, which changes it too.
  std::optional<WallTime> changed;

  static std::optional<FileStamp> of(const Descriptor& file);

  bool is_same_as(const FileStamp& later) const {
    return inode == later.inode && size == later.size && modified == later.modified &&
           (!later.changed || changed == later.changed);
  }
  /// File times are coarse, so a write soon after the last one may leave the stamp as it is.
  bool would_show_a_write(WallTime now) const;
};

/// Whether the two functions here tell the truth about the file, and its cached pages can be read with no wait. That
/// takes a local file system, and a file of this user's.
bool can_watch_page_cache_of(const Descriptor& file);

/// `bytes` are offsets in the file.
bool is_in_page_cache(const Descriptor& file, http::ByteRange bytes);

}  // namespace translucent::cache
