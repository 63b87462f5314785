// All that the agent knows of its caches: which are listed, which announce themselves, and how each answers probes.
// It has no socket and no clock. `advance` returns the probes to send and, when something has changed, a new rotation.
#pragma once

#include <map>

#include "common/clock.h"
#include "common/wire/announcement.h"
#include "router-agent/rotation.h"

namespace translucent::agent {

enum class CacheState {
  alive,
  dead,       ///< It answers no probes.
  declining,  ///< It answers that it is overloaded or stopping.
  draining,
  withdrawn,
  gone,  ///< It is neither listed nor announced any more.
};

std::string_view name_of(CacheState state);

/// What became of a datagram on the announcement port.
enum class AnnouncementResult { accepted, malformed, not_a_response, not_signed, wrong_key, replayed, too_many };

std::string_view name_of(AnnouncementResult result);
AnnouncementResult result_of(Announcement::Refusal refusal);

struct DirectorySettings {
  Policy policy = Policy::round_robin;
  Duration probe_interval{};  ///< 0 for no probes.
  Duration announce_timeout{};
};

class Directory {
 public:
  static constexpr std::size_t max_announced_ranges = 200'000;

  struct Actions {
    std::vector<Probe> probes;
    /// For the probes to carry, while there is a mesh. It tells its members when to ask for their list again.
    std::optional<std::uint32_t> list_version;
    std::shared_ptr<const Rotation> rotation;  ///< Null if the last one still holds.
    std::vector<std::pair<Endpoint, CacheState>> changes;
    Instant deadline;
    bool probes_dead_cache = false;
  };

  struct Status {
    Endpoint icp;
    CacheState state;
    bool is_listed;
    bool is_announced;
    std::optional<unsigned> load;
    unsigned weight;
    std::size_t range_count;  ///< 0 for all origins.
    std::uint64_t answers;
  };

  /// What is known of caches that stay is kept.
  void configure(std::vector<Cache> listed, const DirectorySettings& settings, Instant now);
  AnnouncementResult receive(const Announcement& announcement, Instant now);
  void receive_probe_reply(const Endpoint& source, const icp::Reply& reply, Instant now);

  Actions advance(Instant now);

  std::vector<Status> status() const;
  bool has_entry(const Endpoint& cache) const { return records_.contains(cache); }

 private:
  struct Announced {
    std::uint32_t sequence = 0;
    Instant sequence_since;
    Instant expiry;
    std::map<Prefix, Instant> range_expiries;
    std::vector<IpAddress> other_addresses;
    std::optional<unsigned> load;
  };

  struct Record {
    std::optional<Cache> listed;
    std::optional<Announced> announced;
    bool is_draining = false;
    std::vector<IpAddress> proven_addresses;
    /// As last published.
    std::optional<CacheState> state;
    Rotation::CacheHealth health;

    CacheState present_state(const Finding& finding) const;
  };

  AnnouncementResult take(const Announcement::Offer& offer, const Announcement& announcement, Instant now);
  void review_soon(Instant now);
  void expire(Record& record, Instant now);
  bool publish(const Endpoint& cache, Record& record, Actions& actions) const;
  std::optional<unsigned> load_of(const Endpoint& cache, const Record& record) const;
  /// The records' keys, in the order of the database.
  std::vector<Endpoint> entry_order() const;
  void rebuild_database();
  void rebuild_membership();
  void probe(Actions& actions, bool has_new_membership, Instant now);

  DirectorySettings settings_;
  std::vector<Endpoint> listed_order_;
  std::unordered_set<IpAddress> draining_;
  std::map<Endpoint, Record> records_;
  std::size_t announced_ranges_ = 0;

  std::shared_ptr<const CacheDatabase> database_;  ///< Null when it is out of date.
  std::uint64_t ranges_hash_ = 0;
  std::shared_ptr<const Membership> membership_ = std::make_shared<Membership>();

  ProbeTable probes_;
  bool has_new_findings_ = false;
  std::optional<std::uint32_t> sent_version_;
  unsigned extra_rounds_ = 0;  ///< Since `last_probes_`.
  Instant last_review_;
  Instant next_review_;
  Instant last_probes_;
};

}  // namespace translucent::agent
