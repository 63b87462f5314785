#pragma once

#include <atomic>
#include <optional>
#include <string>
#include <utility>
#include <variant>

#include "cache/sync/sharded.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// A map whose entries run out. When it is full, it forgets the least recently used. With no `Value` it is a set.
/// Safe on any thread. It is sharded if `std::hash` takes its keys, and each shard then fills by itself.
template <class Key, class Value = std::monostate>
class ExpiringTable {
 public:
  ExpiringTable() : ExpiringTable{16'384} {}
  explicit ExpiringTable(std::size_t capacity) {
    shards_.for_each([&](Entries& entries) { entries = Entries{capacity / shards_.count}; });
  }

  void add(const Key& key, Instant until, Value value = {}) {
    const auto entries = shard_of(key);
    const std::size_t before = entries->size();
    (*entries)[key] = {std::move(value), until};
    if (entries->size() > before) ++size_;
  }

  std::optional<Value> find(const Key& key, Instant now) {
    if (size_ == 0) return std::nullopt;
    const auto entries = shard_of(key);
    const auto* const entry = entries->find(key);
    return entry != nullptr && now < entry->second ? std::optional{entry->first} : std::nullopt;
  }

  /// Calls `change` with the key's value, which is a new one if it has none, and keeps that until then. No other
  /// thread sees the value meanwhile.
  auto update(const Key& key, Instant now, Instant until, const auto& change) {
    const auto entries = shard_of(key);
    const std::size_t before = entries->size();
    auto& [value, end] = (*entries)[key];
    if (entries->size() > before) ++size_;
    if (now >= std::exchange(end, until)) value = {};
    return change(value);
  }

  /// Calls `visit` with each key and value.
  void for_each(Instant now, const auto& visit) const {
    shards_.for_each([&](const Entries& entries) {
      for (const auto& [key, entry] : entries) {
        if (now < entry.second) visit(key, entry.first);
      }
    });
  }

  /// It takes no lock. Entries that have run out count too.
  bool is_empty() const { return size_ == 0; }
  bool has(const Key& key, Instant now) { return find(key, now).has_value(); }

  void remove(const Key& key) {
    if (size_ > 0 && shard_of(key)->erase(key)) --size_;
  }

 private:
  using Entries = LruMap<Key, std::pair<Value, Instant>>;
  static constexpr bool has_hash = std::is_default_constructible_v<std::hash<Key>>;

  auto shard_of(const Key& key) {
    if constexpr (has_hash) {
      return shards_.of(std::hash<Key>{}(key));
    } else {
      return shards_.of(0);
    }
  }

  Sharded<Entries, has_hash ? 32 : 1> shards_;
  /// Most tables are empty while all is well, and are then read with no lock.
  std::atomic<std::size_t> size_ = 0;
};

}  // namespace translucent::cache
