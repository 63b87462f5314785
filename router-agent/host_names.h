// The host names in the database, and what they stand for at present.
#pragma once

#include <map>
#include <set>

#include "router-agent/cache_entry.h"

namespace translucent::agent {

inline constexpr std::size_t max_addresses_of_name = 16;

struct NameAnswer {
  std::vector<IpAddress> addresses;
  std::string problem;  ///< Of the last look-up, if it failed.

  /// While no name server answers, the last addresses hold, and probes tell whether they are of use.
  void take(const Result<std::vector<Endpoint>>& found, bool is_name_unknown);
  bool operator==(const NameAnswer&) const = default;
};

using NameTable = std::map<std::string, NameAnswer>;

std::set<std::string> names_in(std::span<const Cache> listed);

/// Each address of a name is a cache with that line's settings, unless another line has that address and port.
std::vector<Cache> with_addresses(std::span<const Cache> listed, const NameTable& names);

}  // namespace translucent::agent
