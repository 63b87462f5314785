#pragma once

#include <atomic>
#include <deque>
#include <mutex>
#include <vector>

#include "cache/stats/access_entry.h"

namespace translucent::cache {

/// The latest requests, for `translucent tail`. They are kept only while someone asks for them. Safe on any thread.
class LiveRequests {
 public:
  static constexpr std::size_t capacity = 8192;

  struct Line {
    /// As in the access log.
    std::string text;
    NotStored not_stored = NotStored::none;
  };
  struct Page {
    std::vector<Line> lines;
    /// Those that came after the last page, and are no longer kept.
    std::uint64_t missed = 0;
    std::uint64_t next = 0;
  };

  bool is_watched() const { return is_watched_.load(std::memory_order_relaxed); }
  void add(Line line);

  /// From the line with this number on. With none, from now on.
  Page read(std::optional<std::uint64_t> from, Instant now);
  /// Call it every second or so.
  void stop_if_unread(Instant now);

 private:
  std::atomic<bool> is_watched_ = false;
  std::mutex mutex_;
  std::deque<Line> lines_;
  std::uint64_t count_ = 0;
  Instant last_read_;
};

}  // namespace translucent::cache
