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
class ExpiringUrlSet : public UrlTable<Instant> {
 public:
  bool has(std::string_view url, Instant now) { return now < find(url); }
};

/// What responses have shown of URLs, beyond what is stored. Each table forgets its oldest entries.
struct UrlHints {
  /// URLs whose last response could not be shared, so that requests for them do not wait for each other.
  ExpiringUrlSet unshareable;
  /// URLs that were changed or purged here, of which other caches may still hold the old response.
  ExpiringUrlSet outdated_elsewhere;
  /// URLs whose slices did not fit together, so that ranges of them go upstream as the client asks.
  ExpiringUrlSet unsliceable;
  /// Digests for which wrong bytes have come, so that the next try goes to the origin.
  ExpiringUrlSet corrupt_elsewhere;
  /// The sizes of bodies that have lately been served in slices. So their origins are known to serve ranges too.
  UrlTable<std::uint64_t> body_sizes;
};

}  // namespace translucent::cache
