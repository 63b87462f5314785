#pragma once

#include <mutex>
#include <optional>
#include <string_view>

#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// A bounded map from URLs. It keeps only their hashes. Safe on any thread.
template <class Value>
class UrlTable {
 public:
  void add(std::string_view url, Value value) {
    const std::scoped_lock lock{mutex_};
    values_[hash_(url)] = value;
  }

  std::optional<Value> find(std::string_view url) {
    const std::scoped_lock lock{mutex_};
    const Value* value = values_.find(hash_(url));
    return value != nullptr ? std::optional{*value} : std::nullopt;
  }

  void remove(std::string_view url) {
    const std::scoped_lock lock{mutex_};
    values_.erase(hash_(url));
  }

 private:
  std::mutex mutex_;
  std::hash<std::string_view> hash_;
  LruMap<std::size_t, Value> values_{16'384};
};

/// A set of URLs, each until some time.
class UrlNotes : public UrlTable<Instant> {
 public:
  bool has(std::string_view url, Instant now) { return now < find(url); }
};

}  // namespace translucent::cache
