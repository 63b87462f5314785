#pragma once

#include <algorithm>
#include <deque>

#include "cache/routing/route.h"

namespace translucent::cache {

/// The routes of one method that a request has yet to try, and what the answers so far do to them.
class RouteOrder {
 public:
  explicit RouteOrder(const std::vector<Route>& routes) : untried_{routes.begin(), routes.end()} {}

  std::optional<Route> next() {
    if (untried_.empty()) return std::nullopt;
    Route route = std::move(untried_.front());
    untried_.pop_front();
    return route;
  }

  /// Those that would take the place of the last one.
  std::vector<Route> failovers() const {
    return {untried_.begin(), std::ranges::find(untried_, false, &Route::is_failover)};
  }
  /// The last one's mesh cannot reach the origin.
  void skip_failovers() { untried_.erase(untried_.begin(), std::ranges::find(untried_, false, &Route::is_failover)); }

  /// `owner` has referred the request to another member. It can name only one that this cache knows anyway. If that
  /// fails, the owner is asked again, and may refer no further.
  void follow_referral(Route owner, std::optional<std::uint32_t> member_id) {
    const auto member = std::ranges::find(untried_, member_id, &Route::member_id);
    std::optional<Route> referred;
    if (member != untried_.end() && member->mesh_role == MeshRole::direct) {
      referred = std::move(*member);
      referred->mesh_role = MeshRole::spread;
      untried_.erase(member);
    }
    owner.mesh_role = MeshRole::owner;
    owner.is_failover = false;
    untried_.push_front(std::move(owner));
    if (referred) untried_.push_front(std::move(*referred));
  }

 private:
  std::deque<Route> untried_;
};

}  // namespace translucent::cache
