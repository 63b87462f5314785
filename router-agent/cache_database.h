#pragma once

#include <chrono>
#include <optional>
#include <span>
#include <vector>

#include "common/address.h"
#include "common/config_text.h"

namespace translucent::agent {

/// A cache that this router may name.
struct Cache {
  Endpoint icp;
  /// The longest time for which an asking cache should remember this answer.
  std::optional<std::chrono::seconds> lifetime;
  /// Of a cluster: the members' own addresses, which their queries come from.
  std::vector<IpAddress> members;

  /// "ADDR[:ICP_PORT] [key=value...]"
  static Result<Cache> parse(std::string_view text);

  bool operator==(const Cache&) const = default;
};

/// One cache a line.
Result<std::vector<Cache>> parse_caches(std::span<const ConfigLine> lines);

/// The caches beside this router, named in turn.
class CacheDatabase {
 public:
  explicit CacheDatabase(std::vector<Cache> caches = {});

  bool contains(const IpAddress& address) const;

  /// Null if there is no cache to name.
  const Cache* select();

  const std::vector<Cache>& caches() const { return caches_; }

 private:
  std::vector<Cache> caches_;
  std::vector<IpAddress> sorted_addresses_;
  std::size_t turn_ = 0;
};

}  // namespace translucent::agent
