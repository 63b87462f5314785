// What CRISP's reporter reads of the store. The journal is off until the reporter starts it, and turns itself off when
// it overflows, which tells the reporter to list the whole store again.
#pragma once

#include <atomic>
#include <deque>
#include <mutex>
#include <optional>
#include <vector>

#include "common/wire/map_message.h"

namespace translucent::cache {

/// Which URLs a store has gained and lost, by their hashes, for one reader. It is safe on any thread.
class Journal {
 public:
  static constexpr std::size_t capacity = 200'000;

  bool is_on() const { return is_on_; }

  /// From nothing.
  void start() { reset(true); }
  /// The reader finds that it has missed something.
  void stop() { reset(false); }

  void note(MapChange change) {
    const std::scoped_lock lock{mutex_};
    is_on_ = is_on_ && changes_.size() < capacity;
    if (is_on_) changes_.push_back(change);
  }

  /// The oldest. Nothing if some were missed.
  std::optional<std::vector<MapChange>> take(std::size_t most) {
    const std::scoped_lock lock{mutex_};
    if (!is_on_) return std::nullopt;
    const auto end = changes_.begin() + static_cast<std::ptrdiff_t>(std::min(most, changes_.size()));
    std::vector<MapChange> taken{changes_.begin(), end};
    changes_.erase(changes_.begin(), end);
    return taken;
  }

 private:
  void reset(bool is_on) {
    const std::scoped_lock lock{mutex_};
    changes_.clear();
    is_on_ = is_on;
  }

  std::mutex mutex_;
  std::atomic<bool> is_on_ = false;
  std::deque<MapChange> changes_;
};

/// A part of all that a store holds.
struct Listing {
  std::vector<std::uint64_t> url_hashes;
  /// Where the next part starts, if there is one. The first starts at `first`.
  std::optional<std::int64_t> next;
  bool has_failed = false;

  static constexpr std::int64_t first = INT64_MIN;
};

}  // namespace translucent::cache
