// What this cache remembers of its discoveries, and so when it asks and when it waits. No I/O or clock.
//
// An entry is:  being asked for ──> in use ──> in use, and asked for again at half its lifetime ──> expired
//
// An answer is remembered by the origin's address and by its name, since a CDN's name has a new address every few
// seconds. A new address uses the name's answer at once, and is asked for in the background.
#pragma once

#include <optional>
#include <vector>

#include "cache/routing/mesh/placement.h"
#include "cache/sync/expiring_table.h"
#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"

namespace translucent::cache {

struct NextHop {
  Endpoint proxy;
  Duration round_trip{};
  std::optional<Endpoint> icp;
  IpAddress router;
  /// Of its mesh. Null if it has named none.
  std::shared_ptr<const Members> members;
  bool operator==(const NextHop&) const = default;
};

/// How a discovery ended.
struct DiscoveryResult {
  enum class Kind {
    found,
    no_cache_ahead,  ///< A router said so, or named this very cache.
    unreachable,     ///< ICMP said that the query met no router that answers.
    next_hop_down,   ///< The named cache did not answer, refused, or has lately failed.
    unanswered,
  };

  Kind kind = Kind::unanswered;
  std::optional<NextHop> next_hop;
  std::optional<Duration> lifetime;  ///< The router's limit, or the cache's.
  /// The cache has yet to learn the members of its mesh.
  bool lacks_members = false;
};

std::string_view name_of(DiscoveryResult::Kind kind);

class NextHopTable {
 public:
  /// Discoveries under way, each of which holds a socket.
  static constexpr std::size_t max_asking = 256;
  /// After this many waits in vain in a row, nobody waits until a router answers again.
  static constexpr unsigned max_timed_out_waits = 3;
  /// How soon a next hop that was down is tried again.
  static constexpr Duration retry_interval = 5s;
  /// How soon one that could not reach an origin is. Finding that out can cost requests a whole connect
  /// time-out.
  static constexpr Duration unreachable_origin_interval = 5min;

  static constexpr std::size_t max_entries = 16'384;

  struct Key {
    IpAddress origin;
    unsigned hops = 0;
    /// With a TTL of 0, a hash of the URL, so that each miss has an exchange of its own.
    std::size_t miss = 0;
    /// A hash of the origin's name, or 0.
    std::size_t name = 0;

    Key by_address() const { return {origin, hops, miss}; }
    Key by_name() const { return {{}, hops, 0, name}; }
    auto operator<=>(const Key&) const = default;
  };

  struct Decision {
    std::optional<NextHop> next_hop;
    /// Run a discovery, and `learn` how it ends.
    bool ask = false;
    /// The answer is worth waiting for until then.
    std::optional<Instant> wait_until;
  };

  struct Remembered {
    Key key;
    std::optional<NextHop> next_hop;
    Duration remaining;
  };

  NextHopTable(Duration ttl, Duration timeout) : ttl_{ttl}, timeout_{timeout} {}
  /// Forgets every answer, since new settings may not trust it.
  void reset(Duration ttl, Duration timeout);

  Key key_for(const IpAddress& origin, unsigned hops, std::string_view url) const;

  /// For a request that needs a next hop now.
  Decision consult(const Key& key, Instant now);
  /// For a request that is yet to come. True if a discovery should be run.
  bool prepare(const Key& key, Instant now);

  void learn(const Key& key, const DiscoveryResult& result, Instant now);

  /// A router has named a cache, which is being asked now. Returns how long that may take.
  Duration note_router_answer(const Key& key, Duration round_trip, Instant now);
  /// From an earlier run.
  void note_round_trip(Duration round_trip);

  /// For a request that waits: until when to go on, if the discovery does, and what came of it.
  std::optional<Instant> deadline_of(const Key& key);
  std::optional<NextHop> latest(const Key& key);
  void note_timed_out_wait(const Key& key);

  /// Every answer that named `proxy`.
  void forget(const Endpoint& proxy, Instant now);
  /// The same, and distrusts new ones for `retry_interval`.
  void drop(const Endpoint& proxy, Instant now);
  /// The same for one origin, and for `unreachable_origin_interval`.
  void drop(const Endpoint& proxy, Instant now, const Key& key);
  bool is_dropped_for(const Endpoint& proxy, const Key& key, Instant now);

  std::size_t size() const { return entries_.size(); }
  std::vector<Remembered> remembered(Instant now) const;

 private:
  struct Entry {
    std::optional<NextHop> next_hop;
    Instant refresh_at;
    Instant expires;
    /// While it is being asked for: until when a request waits.
    std::optional<Instant> deadline;
    bool is_claimed = false;  ///< A request has taken the running discovery as its own.
    bool was_waited_out = false;
    /// It has no next hop only because somebody was silent.
    bool is_doubtful = false;
  };

  bool start_asking(Entry& entry, Instant now);
  const Entry* known_name(const Key& key, Instant now);
  void forget_if(const std::function<bool(const Key&, const NextHop&)>& matches, Instant now);
  Duration lifetime_of(const DiscoveryResult& result, const Entry& entry) const;

  Duration ttl_;
  Duration timeout_;
  /// To the farthest router that has lately named a cache. Nothing before the first.
  std::optional<Duration> round_trip_;
  LruMap<Key, Entry> entries_{max_entries};
  LruMap<IpAddress, bool> silent_origins_{max_entries};
  /// By next hop, and by origin unless it concerns all.
  ExpiringTable<std::pair<Endpoint, std::optional<Key>>> dropped_{4096};
  std::size_t asking_ = 0;
  unsigned timed_out_waits_ = 0;
};

}  // namespace translucent::cache
