// A mesh, as one of its members describes it in a reply about one URL.
#pragma once

#include <vector>

#include "common/address.h"
#include "icp/message.h"

namespace translucent::cli {

/// "alive", "draining" or "down".
std::string_view state_of(const icp::Member& member);

struct Ranking {
  /// In the order in which they would own the URL. Empty if the cache is in no mesh.
  std::vector<icp::Member> members;
  /// Members are shown by their address in this family, if they have one.
  bool is_for_v4 = true;

  /// `replier` is the address that was asked.
  static Ranking in_reply(const icp::Message& reply, const IpAddress& replier);

  IpAddress address_of(const icp::Member& member) const;
  /// Nothing if none is alive.
  std::optional<IpAddress> owner() const;
  /// `address_of` the member that has `address` in either family.
  std::optional<IpAddress> member_at(const IpAddress& address) const;
};

}  // namespace translucent::cli
