// What a cache knows of the mesh that its router's agent has formed, and so when it asks and when it waits. No I/O,
// clock or lock.
//
// The members come only in answer to this cache's own request, which travels toward an origin, and they count for that
// origin. A probe only hints that there is something to ask for, or that the answer has changed. So a cache that is
// alone at its router never asks, and nobody can push a list at one.
#pragma once

#include <memory>

#include "cache/routing/mesh/placement.h"
#include "common/lru_map.h"

namespace translucent::cache {

class HubTable {
 public:
  static constexpr std::size_t max_origins = 4096;
  /// Requests under way, each of which holds a socket.
  static constexpr std::size_t max_asking = 64;
  /// Of a hint.
  static constexpr Duration hint_lifetime = 1min;
  static constexpr Duration refresh_interval = 30s;
  /// After silence.
  static constexpr Duration retry_interval = 5s;
  /// However often probes say that the list has changed.
  static constexpr Duration shortest_gap = 20ms;

  struct List {
    Members members;
    std::optional<std::uint32_t> self;
    std::optional<std::uint32_t> version;
    bool was_signed = false;
    bool operator==(const List&) const = default;
  };
  struct Decision {
    /// Send a request, and `learn` how it ends.
    bool ask = false;
    /// The answer is worth waiting for, and was asked for then.
    std::optional<Instant> asking_since;
  };

  /// True if that is news. `version` is what the probe carries.
  bool note_probe(const IpAddress& router, std::optional<std::uint32_t> version, Instant now);
  /// Another cache has taken this one for a member. After a restart, that may come before the first probe.
  void note_hint(Instant now) { hinted_until_ = now + hint_lifetime; }
  bool has_hint(Instant now) const { return now < hinted_until_; }
  /// Whether a router's latest probe had a version.
  bool is_probed_as_member() const;
  /// Probes end when the agent stops, and also when it no longer lists this cache.
  bool has_lately_been_member(Instant now) const { return is_probed_as_member() && now < hinted_until_ + 1h; }

  Decision consult(const std::string& origin, Instant now);
  /// As `consult(...).ask`, but only after a change.
  bool asks_for_news(const std::string& origin, Instant now) {
    return entries_[origin].changes != changes_ && consult(origin, now).ask;
  }
  /// With no `answer`, nobody has answered. One with no members says that there is no mesh for that origin.
  void learn(const std::string& origin, std::optional<List> answer, Instant now);
  bool is_asking(const std::string& origin);
  /// Where no router has answered for that origin, as in an outage, `latest` stands in. Null if there is none.
  std::shared_ptr<const List> list_for(const std::string& origin);
  /// The last list that had the version of a router's probe, which no origin can know.
  const std::shared_ptr<const List>& latest() const { return latest_; }
  /// For which that was given.
  const std::string& latest_origin() const { return latest_origin_; }
  /// Forgets every answer, since new settings may not trust it. In an outage none could be learnt again, so `latest`
  /// stays if it `is_trusted`.
  void reset(const std::function<bool(const List&)>& is_trusted);
  std::size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    std::shared_ptr<const List> list;
    Instant asked = Instant::min();
    Instant refresh_at = Instant::min();
    /// `changes_` when it was asked for.
    std::uint64_t changes = 0;
    bool is_asking = false;
    bool is_silent = false;
    /// What it has may be wrong, and not just old.
    bool is_outdated = true;
  };

  LruMap<IpAddress, std::optional<std::uint32_t>> versions_{16};
  std::uint64_t changes_ = 0;
  Instant hinted_until_ = Instant::min();
  LruMap<std::string, Entry> entries_{max_origins};
  std::shared_ptr<const List> latest_;
  std::string latest_origin_;
  std::size_t asking_ = 0;
};

}  // namespace translucent::cache
