// What the workers share of a mesh. `mutex` guards all that follows it.
#pragma once

#include <mutex>

#include "cache/routing/backoff.h"
#include "cache/routing/mesh/demand.h"
#include "cache/routing/mesh/hub_table.h"
#include "cache/routing/mesh/table.h"
#include "cache/routing/translucent/settings.h"
#include "cache/sync/wake.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/random.h"

namespace translucent::cache {

struct MeshState {
  explicit MeshState(Metrics& metrics)
      : results{metrics, "cache_mesh_messages_total", "Announcements from the mesh, by what became of them.", "result"},
        referrals{metrics.counter("cache_mesh_referrals_total", "Requests for a hot object sent to another member.")},
        copies{metrics.counter("cache_mesh_copies_total", "Copies that other members have confirmed for this one.")} {}

  /// For new settings. Under `mutex`.
  void reset(const MeshSettings& next, const DiscoverySettings& discovery) {
    hub.reset([&](const HubTable::List& list) {
      const auto is_trusted = [&](const icp::Member& member) {
        return discovery.trusts(http_of(member, true).address, list.was_signed) &&
               discovery.trusts(http_of(member, false).address, list.was_signed);
      };
      return next.follows_agent && next.tag() == settings.tag() && std::ranges::all_of(list.members, is_trusted);
    });
    settings = next;
    announcer->wake();
  }

  /// The members for `origin`, or with none those that were last learnt, in no order. Under `mutex`.
  Placement placement_of(const std::string* origin) {
    return settings.follows_agent && !hub.has_hint(Clock::now()) ? Placement{} : listed_members(origin);
  }

  /// With those of a hub whose agent has fallen silent, since they still hold their shares. Under `mutex`.
  Placement members_to_purge() {
    return hub.has_lately_been_member(Clock::now()) ? listed_members(nullptr) : placement_of(nullptr);
  }

  Placement listed_members(const std::string* origin) {
    Placement placement;
    if (settings.follows_agent) {
      const auto list = origin != nullptr ? hub.list_for(*origin) : hub.latest();
      if (!list) return {.is_unknown = hub.is_probed_as_member()};
      placement = {.members = list->members, .self = list->self, .is_by_site = settings.is_by_site};
    } else if (!settings.members.empty() && table.has_joined()) {
      placement = {.members = table.all_members(), .is_by_site = table.is_by_site()};
      placement.self = placement.members.front().id;
    }
    const auto self = std::ranges::find(placement.members, placement.self, &icp::Member::id);
    placement.prefers_v4 = self == placement.members.end() || self->ipv4 != icp::Ipv4{};
    return placement;
  }

  /// By which a router knows that two addresses are one cache.
  const std::uint32_t instance = random_nonzero();
  CounterSet<MeshTable::MessageResult::wrong_key> results;
  Counter& referrals;
  Counter& copies;
  log::Throttle distrust_log;
  /// Members that live, and could not get what another way then did.
  Backoff backoff;
  Demand demand;
  /// It rises whenever a member comes, goes or restarts.
  std::atomic<std::uint64_t> changes = 0;

  std::mutex mutex;
  /// For threads that are no workers.
  MeshSettings settings;
  MeshTable table;
  HubTable hub;
  std::map<std::string, WaitList> waiting;
  /// Of the task that announces this member.
  Waker announcer = nobody();
};

}  // namespace translucent::cache
