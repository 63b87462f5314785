#include "cache/store/disk/page_cache.h"

#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <vector>

namespace translucent::cache {
namespace {

WallTime time_from(const timespec& time) {
  return WallTime{duration_cast<WallClock::duration>(1s * time.tv_sec + 1ns * time.tv_nsec)};
}

/// Linux has cachestat(2) from 6.5 on, and it takes a tenth of the time of mincore(2).
std::optional<std::uint64_t> count_with_cachestat(const Descriptor& file, http::ByteRange bytes) {
  constexpr long cachestat = 451;
  static std::atomic<bool> is_missing = false;
  const std::array range{bytes.start, bytes.size()};
  std::array<std::uint64_t, 5> counts{};
  if (!is_missing && syscall(cachestat, file.get(), range.data(), counts.data(), 0) == 0) return counts.front();
  is_missing = true;
  return std::nullopt;
}

std::uint64_t count_with_mincore(const Descriptor& file, http::ByteRange bytes, std::uint64_t page_count) {
  void* const mapping = mmap(nullptr, bytes.size(), PROT_NONE, MAP_SHARED, file.get(), static_cast<off_t>(bytes.start));
  if (mapping == MAP_FAILED) return 0;
  std::vector<unsigned char> pages(page_count);
  if (mincore(mapping, bytes.size(), pages.data()) != 0) pages.clear();
  munmap(mapping, bytes.size());
  return std::ranges::count_if(pages, [](unsigned char state) { return (state & 1) != 0; });
}

}  // namespace

std::optional<FileStamp> FileStamp::of(const Descriptor& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) return std::nullopt;
  return FileStamp{status.st_ino, static_cast<std::uint64_t>(status.st_size), time_from(status.st_mtim),
                   status.st_nlink > 0 ? std::optional{time_from(status.st_ctim)} : std::nullopt};
}

bool FileStamp::would_show_a_write(WallTime now) const {
  const WallTime last = changed.value_or(modified);
  const bool counts_whole_seconds = last.time_since_epoch() % 1s == 0s;
  return now - last > (counts_whole_seconds ? 2s : 20ms);
}

bool can_watch_page_cache_of(const Descriptor& file) {
  constexpr std::array<std::uint32_t, 5> local{EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC,
                                               TMPFS_MAGIC};
  struct statfs system {};
  struct stat status {};
  return fstatfs(file.get(), &system) == 0 &&
         std::ranges::count(local, static_cast<std::uint32_t>(system.f_type)) > 0 && fstat(file.get(), &status) == 0 &&
         status.st_uid == geteuid();
}

bool is_in_page_cache(const Descriptor& file, http::ByteRange bytes) {
  static const auto page = static_cast<std::uint64_t>(sysconf(_SC_PAGESIZE));
  bytes.start = bytes.start / page * page;
  const std::uint64_t page_count = (bytes.size() + page - 1) / page;
  const auto cached = count_with_cachestat(file, bytes);
  return (cached ? *cached : count_with_mincore(file, bytes, page_count)) >= page_count;
}

}  // namespace translucent::cache
