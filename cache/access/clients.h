// Who may use the cache.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "common/address.h"

namespace translucent::cache {

/// The groups that have been defined so far, "loopback" and "private" among them.
class ClientGroups {
 public:
  ClientGroups();

  /// Defines a group from "NAME=MEMBER,MEMBER...", or adds to it.
  Result<> define(std::string_view text);

  /// The ranges that a list of ranges and group names stands for.
  Result<std::vector<Prefix>> ranges_in(std::string_view list) const;

 private:
  std::map<std::string, std::vector<Prefix>, std::less<>> groups_;
};

struct ClientAccess {
  std::vector<Prefix> allowed;
  std::vector<Prefix> denied;

  bool admits(const IpAddress& client) const { return any_contains(allowed, client) && !any_contains(denied, client); }
};

}  // namespace translucent::cache
