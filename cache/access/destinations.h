// Where the cache may go for its clients.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "cache/access/rules.h"
#include "common/address.h"

namespace translucent::cache {

/// A denial wins. With nothing in `allowed`, all else is allowed.
struct DestinationAccess {
  HostList allowed;
  HostList denied;
  /// With none, any.
  PortList ports;
  /// These look at the client too.
  std::vector<AccessRule> rules;
  /// A client on loopback is a proxy, which speaks for clients elsewhere.
  bool relays_remote_clients = false;

  bool admits_port(std::uint16_t port) const { return ports.ranges.empty() || ports.has(port); }

  /// Whether a rule could let a client ask for one URL and not for another.
  bool has_rules_on_urls() const { return std::ranges::any_of(rules, &AccessRule::looks_at_urls); }

  /// Whether a client could get round a rule by a tunnel that stays closed.
  bool needs_tunnels_opened() const { return std::ranges::any_of(rules, &AccessRule::looks_inside_tunnels); }
  /// Before the name is resolved: false if no address could make it allowed.
  bool may_admit(std::string_view host) const;
  bool admits(std::string_view host, const IpAddress& address) const;
  /// Whether a client could ask for a URL. Not if that turns on a login or an address which is not among the facts.
  bool admits(const AccessFacts& facts) const;
  /// Whether the first `admits` depends on the address.
  bool needs_address(std::string_view host) const;
};

}  // namespace translucent::cache
