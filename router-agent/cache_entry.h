// One line of the agent's database.
#pragma once

#include <chrono>
#include <optional>
#include <span>
#include <vector>

#include "common/address.h"
#include "common/config/config_text.h"
#include "common/host_port.h"

namespace translucent::agent {

/// Of listed caches. As many again may announce themselves.
inline constexpr std::size_t max_caches = 4096;

/// A cache that this router may name.
struct Cache {
  Endpoint icp;
  /// The longest time for which an asking cache should remember this answer.
  std::optional<std::chrono::seconds> lifetime;
  /// Other addresses that its own queries come from, such as those of a cluster's members.
  std::vector<IpAddress> members;
  unsigned weight = 1;
  /// The origins that it is named for. Empty for all.
  std::vector<Prefix> ranges;
  /// It is not named, but its own queries still pass.
  bool is_draining = false;

  /// More of what `members` holds.
  std::vector<Prefix> member_ranges;
  std::vector<std::string> member_names;
  /// If it is listed by name. `icp` then has no address until `with_addresses` gives it one.
  std::string host;

  /// As the operator has listed it.
  HostPort place() const { return {host.empty() ? icp.address.to_string() : host, icp.port}; }

  /// "HOST[:ICP_PORT] [key=value...]"
  static Result<Cache> parse(std::string_view text);

  bool operator==(const Cache&) const = default;
};

/// One cache a line.
Result<std::vector<Cache>> parse_caches(std::span<const ConfigLine> lines);

}  // namespace translucent::agent
