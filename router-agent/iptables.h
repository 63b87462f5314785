#pragma once

#include <set>
#include <string>

#include "common/result.h"

namespace translucent::agent {

/// An iptables program, for one family.
struct Iptables {
  std::string program;
  /// Whether it may do without the lock that all legacy programs share, if this user cannot take that.
  bool may_skip_lock = false;

  /// Returns what it printed. `arguments` are split at spaces.
  Result<std::string> run(std::string_view arguments) const;

  /// Whether it keeps its rules in nftables, where `nft` sees them too.
  bool is_nft() const;
  Iptables for_ipv6() const;
};

/// The legacy tables that are in use, as far as this user may know. To ask about a table would bring it into use.
std::set<std::string> legacy_tables();
/// Differs after nearly any change to that table, in either family.
std::string legacy_layout(const std::string& table);

}  // namespace translucent::agent
