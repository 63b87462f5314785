// Who may use the cache.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "common/address.h"
#include "common/config/config_text.h"

namespace translucent::cache {

/// The groups that have been defined so far, "loopback" and "private" among them.
class ClientGroups {
 public:
  /// What to make of a name that no group has.
  enum class Unknown { refused, empty };

  ClientGroups();

  /// Defines a group from "NAME=MEMBER,MEMBER...", or adds to it.
  Result<> define(std::string_view text);

  /// One group a line.
  Result<> define_all(std::span<const ConfigLine> lines);

  /// The ranges that a list of ranges and group names stands for.
  Result<std::set<Prefix>> ranges_in(std::string_view list, Unknown unknown = Unknown::refused) const;

 private:
  std::map<std::string, std::set<Prefix>, std::less<>> groups_;
  std::size_t ranges_named_ = 0;
};

struct ClientAccess {
  std::vector<Prefix> allowed;
  std::vector<Prefix> denied;

  bool admits(const IpAddress& client) const { return any_contains(allowed, client) && !any_contains(denied, client); }
};

/// The operator's words for a `ClientAccess`, which may name groups from a list that has yet to be fetched.
struct ClientRules {
  ClientGroups groups;
  std::vector<std::string> allow;
  std::vector<std::string> deny;

  /// With the groups in `list` too.
  Result<ClientAccess> resolve(std::string_view list, std::string_view list_name) const;
  /// While there is no list, an unknown group lets nobody in, and keeps all but loopback out.
  ClientAccess resolve_without_list() const;
};

}  // namespace translucent::cache
