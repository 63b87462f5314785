#pragma once

#include <set>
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
  std::set<std::string, std::less<>> names_;
  std::vector<Prefix> ranges_;
};

}  // namespace translucent::cache
