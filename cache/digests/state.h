// What all workers know of registries and of who may have what. Each member is safe on any thread.
#pragma once

#include <algorithm>
#include <mutex>
#include <optional>
#include <thread>

#include "cache/store/disk/job_queue.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// A bounded map whose entries run out.
template <class Value>
class ExpiringTable {
 public:
  explicit ExpiringTable(std::size_t capacity) : entries_{capacity} {}

  void add(const std::string& key, Value value, Instant until) {
    const std::scoped_lock lock{mutex_};
    entries_[key] = {std::move(value), until};
  }

  std::optional<Value> find(const std::string& key, Instant now) {
    const std::scoped_lock lock{mutex_};
    const auto* const entry = entries_.find(key);
    return entry != nullptr && now < entry->second ? std::optional{entry->first} : std::nullopt;
  }

 private:
  std::mutex mutex_;
  LruMap<std::string, std::pair<Value, Instant>> entries_;
};

/// For how long the origin's yes to one client counts, from when it was asked.
inline constexpr Duration permission_lifetime = 30s;

struct DigestState {
  /// These two are by the URL of a repository.
  ExpiringTable<std::string> anonymous_tokens{1024};
  ExpiringTable<bool> is_public{16'384};
  /// The size of each private object that the origin has lately offered to a client, by `permission_key`.
  ExpiringTable<std::uint64_t> permissions{65'536};
  JobQueue hashers{std::clamp(std::thread::hardware_concurrency(), 1U, 16U)};
};

}  // namespace translucent::cache
