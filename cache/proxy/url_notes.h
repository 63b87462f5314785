#pragma once

#include <mutex>
#include <string_view>

#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

/// A bounded set of URLs, each until some time. It keeps only hashes. Safe on any thread.
class UrlNotes {
 public:
  void add(std::string_view url, Instant until) {
    const std::scoped_lock lock{mutex_};
    until_[hash_(url)] = until;
  }

  bool has(std::string_view url, Instant now) {
    const std::scoped_lock lock{mutex_};
    const Instant* until = until_.find(hash_(url));
    return until != nullptr && now < *until;
  }

  void remove(std::string_view url) {
    const std::scoped_lock lock{mutex_};
    until_.erase(hash_(url));
  }

 private:
  std::mutex mutex_;
  std::hash<std::string_view> hash_;
  LruMap<std::size_t, Instant> until_{16'384};
};

}  // namespace translucent::cache
