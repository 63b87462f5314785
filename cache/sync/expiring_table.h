#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>
#include <variant>

#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// A map whose entries run out. When it is full, it forgets the least recently used. With no `Value` it is a set.
/// Safe on any thread.
template <class Key, class Value = std::monostate>
class ExpiringTable {
 public:
  ExpiringTable() = default;
  explicit ExpiringTable(std::size_t capacity) : entries_{capacity} {}

  void add(const Key& key, Instant until, Value value = {}) {
    const std::scoped_lock lock{mutex_};
    entries_[key] = {std::move(value), until};
    is_empty_ = false;
  }

  std::optional<Value> find(const Key& key, Instant now) {
    if (is_empty_) return std::nullopt;
    const std::scoped_lock lock{mutex_};
    const auto* const entry = entries_.find(key);
    return entry != nullptr && now < entry->second ? std::optional{entry->first} : std::nullopt;
  }

  bool has(const Key& key, Instant now) { return find(key, now).has_value(); }

  void remove(const Key& key) {
    if (is_empty_) return;
    const std::scoped_lock lock{mutex_};
    entries_.erase(key);
    is_empty_ = entries_.size() == 0;
  }

 private:
  std::mutex mutex_;
  LruMap<Key, std::pair<Value, Instant>> entries_{16'384};
  /// Most tables are empty while all is well, and are then read with no lock.
  std::atomic<bool> is_empty_ = true;
};

}  // namespace translucent::cache
