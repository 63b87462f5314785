#include "router-agent/directory.h"

#include <xxhash.h>

namespace translucent::agent {
namespace {

/// Changes that come together are taken together, since a rotation over many ranges takes a while to build.
constexpr Duration shortest_review_gap = 50ms;
constexpr Duration longest_review_gap = 500ms;
/// The datagrams of one update share a sequence number. Later, that number can only be a copy.
constexpr Duration update_time = 2s;
/// In one probe interval. An address that answers differently each time must not keep the agent probing.
constexpr unsigned max_extra_rounds = 4;

std::uint64_t hash_of_ranges(std::span<const Cache> caches) {
  std::uint64_t hash = 0;
  for (const Cache& cache : caches) {
    for (const Prefix& range : cache.ranges) {
      hash = XXH3_64bits_withSeed(range.base.v6().data(), sizeof(IpAddress::V6), hash + range.length);
    }
    hash = XXH3_64bits_withSeed(nullptr, 0, hash);
  }
  return hash;
}

}  // namespace

CacheState Directory::Record::present_state(const Finding& finding) const {
  if (!listed && !announced) return CacheState::gone;
  if (!listed && announced->range_expiries.empty()) return CacheState::withdrawn;
  if (is_draining) return CacheState::draining;
  if (finding.is_silent) return CacheState::dead;
  return finding.is_declining ? CacheState::declining : CacheState::alive;
}

void Directory::configure(std::vector<Cache> listed, const DirectorySettings& settings, Instant now) {
  settings_ = settings;
  listed_order_.clear();
  draining_.clear();
  for (const Cache& cache : listed) {
    if (cache.is_draining) draining_.insert(cache.icp.address);
  }
  for (auto& [cache, record] : records_) record.listed.reset();
  if (settings.probe_interval == 0s) probes_ = {};
  for (Cache& cache : listed) records_[listed_order_.emplace_back(cache.icp)].listed = std::move(cache);
  database_.reset();
  next_review_ = now;
}

AnnouncementResult Directory::receive(const Announcement& announcement, Instant now) {
  AnnouncementResult worst = AnnouncementResult::accepted;
  for (const Announcement::Offer& offer : announcement.offers) worst = std::max(worst, take(offer, announcement, now));
  review_soon(now);
  return worst;
}

AnnouncementResult Directory::take(const Announcement::Offer& offer, const Announcement& announcement, Instant now) {
  if (!records_.contains(offer.cache) && records_.size() >= listed_order_.size() + max_caches)
    return AnnouncementResult::too_many;
  Record& record = records_[offer.cache];
  const bool is_new = !record.announced;
  if (is_new) record.announced = Announced{};
  Announced& known = *record.announced;
  const bool is_newer = is_new || announcement.sequence > known.sequence;
  if (!is_newer && (announcement.sequence < known.sequence || now > known.sequence_since + update_time)) {
    return AnnouncementResult::replayed;
  }
  if (is_newer) {
    known.sequence = announcement.sequence;
    known.sequence_since = now;
    known.load.reset();
  }
  known.expiry = now + settings_.announce_timeout;
  if (is_new || known.other_addresses != announcement.other_addresses) database_.reset();
  known.other_addresses = announcement.other_addresses;

  const bool is_known_range = known.range_expiries.contains(offer.range);
  if (offer.metric == Announcement::withdrawn) {
    if (is_known_range) known.range_expiries[offer.range] = now;
    return AnnouncementResult::accepted;
  }
  if (!is_known_range) {
    if (announced_ranges_ == max_announced_ranges) return AnnouncementResult::too_many;
    ++announced_ranges_;
    database_.reset();
  }
  known.range_expiries[offer.range] = known.expiry;
  known.load = std::max(known.load.value_or(0), offer.metric);
  return AnnouncementResult::accepted;
}

void Directory::receive_probe_reply(const Endpoint& source, const icp::Reply& reply, Instant now) {
  if (!probes_.receive(source, reply)) return;
  has_new_findings_ = true;
  review_soon(now);
}

void Directory::review_soon(Instant now) {
  next_review_ = std::min(next_review_, std::max(now, last_review_ + shortest_review_gap));
}

Directory::Actions Directory::advance(Instant now) {
  if (now < next_review_) return {.deadline = next_review_};
  last_review_ = now;
  next_review_ = now + longest_review_gap;
  Actions actions;
  // A cache is dead half an interval after the last probe that it may leave unanswered.
  if (now >= last_probes_ + settings_.probe_interval / 2 && probes_.judge_silence()) has_new_findings_ = true;

  bool has_changed = std::exchange(has_new_findings_, false);
  for (auto& [cache, record] : records_) {
    expire(record, now);
    has_changed = publish(cache, record, actions) || has_changed;
  }
  if (std::erase_if(records_, [](const auto& entry) { return entry.second.state == CacheState::gone; }) > 0) {
    database_.reset();
  }

  has_changed = has_changed || !database_;
  if (has_changed) {
    if (!database_) rebuild_database();
    rebuild_membership();
    std::vector<Rotation::CacheHealth> healths;
    for (const Cache& cache : database_->caches()) healths.push_back(records_.at(cache.icp).health);
    actions.rotation = std::make_shared<Rotation>(database_, std::move(healths), settings_.policy, membership_);
  }
  if (settings_.probe_interval > 0s) probe(actions, has_changed, now);
  actions.deadline = next_review_;
  return actions;
}

void Directory::probe(Actions& actions, bool has_new_membership, Instant now) {
  if (has_new_membership) actions.probes = probes_.aim_at(membership_->endpoints_to_probe());
  if (membership_->has_mesh()) actions.list_version = membership_->version();

  const Duration interval = settings_.probe_interval;
  if (now >= last_probes_ + interval) {
    actions.probes = probes_.next_round();
    actions.probes_dead_cache = probes_.has_silent();
    last_probes_ = now;
    extra_rounds_ = 0;
  } else if (actions.list_version != sent_version_ && extra_rounds_ < max_extra_rounds) {
    actions.probes = probes_.extra_round();
    ++extra_rounds_;
  }
  sent_version_ = actions.list_version;
  next_review_ = std::min(next_review_, last_probes_ + (now >= last_probes_ + interval / 2 ? interval : interval / 2));
}

void Directory::expire(Record& record, Instant now) {
  if (!record.announced) return;
  const bool is_over = now >= record.announced->expiry;
  const auto ended = std::erase_if(record.announced->range_expiries,
                                   [&](const auto& range) { return is_over || now >= range.second; });
  announced_ranges_ -= ended;
  if (is_over) record.announced.reset();
  if (is_over || ended > 0) database_.reset();
}

bool Directory::publish(const Endpoint& cache, Record& record, Actions& actions) const {
  // The operator drains a machine, under whatever port or other address it announces itself.
  const auto is_drained = [this](const IpAddress& address) { return draining_.contains(address); };
  record.is_draining = record.listed
                           ? record.listed->is_draining
                           : record.announced && (is_drained(cache.address) ||
                                                  std::ranges::any_of(record.announced->other_addresses, is_drained));
  const CacheState state = record.present_state(probes_.finding(cache));
  const auto before = std::exchange(record.state, state);
  const bool is_news = before ? before != state : !record.listed;
  if (is_news) actions.changes.emplace_back(cache, state);

  const unsigned load = settings_.policy == Policy::least_load ? load_of(cache, record).value_or(1) : 1;
  record.health.is_usable = state == CacheState::alive;
  return std::exchange(record.health.load, load) != load || before != state;
}

std::optional<unsigned> Directory::load_of(const Endpoint& cache, const Record& record) const {
  return record.announced && record.announced->load ? record.announced->load : probes_.load(cache);
}

std::vector<Endpoint> Directory::entry_order() const {
  std::vector<Endpoint> order = listed_order_;
  for (const auto& [endpoint, record] : records_) {
    if (!record.listed) order.push_back(endpoint);
  }
  return order;
}

// What the operator has listed overrules what a cache says of itself.
void Directory::rebuild_database() {
  std::vector<Cache> caches;
  for (const Endpoint& endpoint : entry_order()) {
    const Record& record = records_.at(endpoint);
    Cache& cache = caches.emplace_back(record.listed.value_or(Cache{.icp = endpoint}));
    if (!record.listed) {
      for (const auto& [range, expiry] : record.announced->range_expiries) cache.ranges.push_back(range);
    }
    if (record.announced) std::ranges::copy(record.announced->other_addresses, std::back_inserter(cache.members));
    std::ranges::copy(record.proven_addresses, std::back_inserter(cache.members));
  }
  ranges_hash_ = hash_of_ranges(caches);
  database_ = std::make_shared<CacheDatabase>(std::move(caches));
}

void Directory::rebuild_membership() {
  const std::vector<Endpoint> order = entry_order();
  std::vector<Listing> listings;
  // Which entries are named for an origin depends on their ranges, and on which of them are usable.
  std::vector<std::uint8_t> usable;
  for (const Endpoint& endpoint : order) {
    const Record& record = records_.at(endpoint);
    const bool is_leaving = record.state == CacheState::draining || record.state == CacheState::withdrawn;
    Listing& listing = listings.emplace_back(Listing{.icp = endpoint, .is_draining = is_leaving});
    if (record.announced) listing.announced_addresses = record.announced->other_addresses;
    if (record.listed) {
      listing.members = record.listed->members;
      listing.member_ranges = record.listed->member_ranges;
      listing.weight = record.listed->weight;
    }
    usable.push_back(record.health.is_usable ? 1 : 0);
  }
  membership_ =
      std::make_shared<Membership>(listings, probes_, XXH3_64bits_withSeed(usable.data(), usable.size(), ranges_hash_));

  bool has_new_addresses = false;
  for (Membership::Index index = 0; index < order.size(); ++index) {
    const std::vector<IpAddress>& proven = membership_->entry(index).proven_addresses;
    if (std::exchange(records_.at(order[index]).proven_addresses, proven) != proven) has_new_addresses = true;
  }
  if (has_new_addresses) rebuild_database();
}

std::vector<Directory::Status> Directory::status() const {
  std::vector<Status> all;
  for (const auto& [cache, record] : records_) {
    const auto& [listed, announced] = std::tie(record.listed, record.announced);
    const std::size_t ranges = listed ? listed->ranges.size() : announced ? announced->range_expiries.size() : 0;
    const CacheState state = record.state.value_or(record.present_state(probes_.finding(cache)));
    all.push_back({cache, state, listed.has_value(), announced.has_value(), load_of(cache, record),
                   listed ? listed->weight : 1, ranges, *record.health.answers});
  }
  return all;
}

std::string_view name_of(CacheState state) {
  constexpr std::array names{"alive", "dead", "declining", "draining", "withdrawn", "gone"};
  return names.at(static_cast<std::size_t>(state));
}

AnnouncementResult result_of(Announcement::Refusal refusal) {
  constexpr std::array results{AnnouncementResult::malformed, AnnouncementResult::not_a_response,
                               AnnouncementResult::not_signed, AnnouncementResult::wrong_key};
  return results.at(static_cast<std::size_t>(refusal));
}

std::string_view name_of(AnnouncementResult result) {
  constexpr std::array names{"accepted",  "malformed", "not_a_response", "unsigned",
                             "wrong_key", "replayed",  "too_many"};
  return names.at(static_cast<std::size_t>(result));
}

}  // namespace translucent::agent
