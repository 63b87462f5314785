#pragma once

#include <string>

#include "common/result.h"

namespace translucent::agent {

/// An iptables program, for one family.
struct Iptables {
  std::string program;
  /// Whether it may do without the lock that all legacy programs share, if this user cannot take that.
  bool may_skip_lock = false;

  /// Runs it on the mangle table, and returns what it printed. `arguments` are split at spaces.
  Result<std::string> run(std::string_view arguments) const;

  /// Whether it keeps its rules in nftables, where `nft` sees them too.
  bool is_nft() const;
  Iptables twin_for_ipv6() const;
};

/// Whether the legacy mangle table is in use, as far as this user may know. To ask about it would bring it into use.
bool has_legacy_table();
/// Differs after nearly any change to that table, in either family.
std::string legacy_layout();

}  // namespace translucent::agent
