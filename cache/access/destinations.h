// Where the cache may go for its clients.
#pragma once

#include <string>
#include <vector>

#include "common/address.h"

namespace translucent::cache {

/// Host names and address ranges.
class HostList {
 public:
  /// Adds a comma-separated list of "example.org", ".example.org" (with its subdomains) or "192.0.2.0/24".
  Result<> add(std::string_view list);

  /// By its name, or by its address if it is written as one.
  bool has_host(std::string_view host) const;
  bool has_address(const IpAddress& address) const { return any_contains(ranges_, address); }

  bool has_ranges() const { return !ranges_.empty(); }
  bool is_empty() const { return names_.empty() && ranges_.empty(); }

 private:
  std::vector<std::string> names_;
  std::vector<Prefix> ranges_;
};

/// A denial wins. With nothing in `allowed`, all else is allowed.
struct DestinationAccess {
  HostList allowed;
  HostList denied;
  /// A client on loopback is a proxy, which speaks for clients elsewhere.
  bool relays_remote_clients = false;

  /// Before the name is resolved: false if no address could make it allowed.
  bool may_admit(std::string_view host) const;
  bool admits(std::string_view host, const IpAddress& address) const;
  /// Whether `admits` depends on the address.
  bool needs_address(std::string_view host) const;
};

}  // namespace translucent::cache
