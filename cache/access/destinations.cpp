#include "cache/access/destinations.h"

namespace translucent::cache {

bool DestinationAccess::may_admit(std::string_view host) const {
  return !denied.has_host(host) && (allowed.is_empty() || allowed.has_ranges() || allowed.has_host(host));
}

bool DestinationAccess::admits(std::string_view host, const IpAddress& address) const {
  if (denied.has_host(host) || denied.has_address(address)) return false;
  return allowed.is_empty() || allowed.has_host(host) || allowed.has_address(address);
}

bool DestinationAccess::admits(const AccessFacts& facts) const {
  return may_admit(facts.url.host) && admits_port(facts.url.port) && judge_access(rules, facts) == AccessVerdict::allow;
}

bool DestinationAccess::needs_address(std::string_view host) const {
  return denied.has_ranges() || (allowed.has_ranges() && !allowed.has_host(host));
}

}  // namespace translucent::cache
