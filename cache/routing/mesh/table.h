// What a member has heard of the others, and the cache routing table of "Cachemesh: A Distributed Cache System For
// World Wide Web". No I/O, clock or lock.
//
// A site goes to a member that prefers it, else to one that has claimed it, else to a default member, else to any.
// Where that leaves several, the one whose name hashes highest with the site wins. So members that have heard the same
// have the same table, in whatever order they heard it. A member claims the sites that fall to it by the last rule, so
// that they stay when others join. Where all members place by object, none claims, and placement.h decides the rest.
#pragma once

#include <map>
#include <set>

#include "cache/routing/mesh/message.h"
#include "cache/routing/mesh/placement.h"
#include "cache/routing/mesh/settings.h"
#include "common/clock.h"

namespace translucent::cache {

class MeshTable {
 public:
  static constexpr Duration announce_interval = 1s;
  /// For a member, and for each of its offers.
  static constexpr Duration lifetime = 3500ms;
  static constexpr std::size_t max_claims = 512;
  static constexpr std::size_t max_preferred = MeshSettings::max_preferred;
  static constexpr Duration claim_lifetime = 24h;
  /// For so long, a member that has gone may still come back with what a purge was to remove.
  static constexpr Duration departed_member_lifetime = 1h;

  struct Self {
    Endpoint name;
    std::uint16_t http_port = 0;
    std::vector<std::string> preferred;
    bool is_default = false;
    bool is_by_object = false;
    std::uint32_t tag = 0;
    bool operator==(const Self&) const = default;
  };

  enum class MessageResult { accepted, new_member, replayed, too_many, malformed, other_mesh, wrong_key };

  /// Until this is called, every site is this cache's own.
  void join(Self self, Instant now);
  void reset() { *this = {}; }
  /// Forgets the other members, and ignores each until it is vouched for.
  void leave_others();
  /// Those that --mesh names. They vouch for themselves, and every member for those that it hears.
  void set_seeds(std::vector<Endpoint> seeds) { seeds_ = std::move(seeds); }
  bool has_joined() const { return self_.has_value(); }

  MessageResult receive(const MeshMessage& message, Instant now);
  void expire(Instant now);

  /// The HTTP endpoint of the member that has `host`. Nothing if that is this cache, which may then claim it.
  std::optional<Endpoint> route(const std::string& host, Instant now);

  /// As long as one member places by site, all do.
  bool is_by_site() const;
  /// The HTTP endpoints of the members that come first for `host`. Empty if a hash decides among all.
  std::vector<Endpoint> chosen_for(const std::string& host, Instant now);
  /// With this cache first, and those that have lately gone as down.
  Members all_members() const;
  /// Without a sequence number.
  MeshMessage announcement() const;
  /// The members that it hears, and those that they hear.
  std::vector<Endpoint> known_members() const;

  /// For /status.json, by HTTP endpoint.
  std::vector<Endpoint> members() const;
  std::map<std::string, Endpoint> sites() const;

 private:
  using Offer = MeshMessage::Offer;

  struct Member {
    std::uint16_t http_port = 0;
    bool is_default = false;
    bool is_present = true;
    bool is_by_object = false;
    std::uint64_t sequence = 0;
    Instant heard;
    std::vector<Endpoint> known_members;
    std::map<Offer, Instant> offers;
  };

  bool is_vouched_for(const Endpoint& sender) const;
  bool make_room();
  void rebuild();
  std::optional<Endpoint> listed_owner(const std::string& host) const;
  Endpoint http_of(const Endpoint& name) const;

  std::optional<Self> self_;
  Instant joined_;
  std::map<std::string, Instant> claims_;  ///< With their last use.
  /// One that has gone is kept for a while, so that no recording brings it back.
  std::map<Endpoint, Member> others_;
  std::vector<Endpoint> seeds_;
  std::set<Endpoint> former_members_;

  // Worked out from the above, by members' names.
  std::map<Offer, Endpoint> owners_;
  std::vector<Endpoint> candidates_;
  bool has_default_ = false;
};

std::string_view name_of(MeshTable::MessageResult result);

}  // namespace translucent::cache
