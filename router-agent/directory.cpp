#include "router-agent/directory.h"

#include "common/random.h"

namespace translucent::agent {
namespace {

/// Changes that come together are taken together, since a rotation over many ranges takes a while to build.
constexpr Duration shortest_review_gap = 50ms;
constexpr Duration longest_review_gap = 500ms;
/// The datagrams of one update share a sequence number. Later, that number can only be a copy.
constexpr Duration update_time = 2s;

}  // namespace

CacheState Directory::Record::present_state() const {
  if (!listed && !announced) return CacheState::gone;
  if (!listed && announced->range_expiries.empty()) return CacheState::withdrawn;
  if (is_draining) return CacheState::draining;
  if (is_silent) return CacheState::dead;
  return is_declining ? CacheState::declining : CacheState::alive;
}

Directory::Record& Directory::record_of(const Endpoint& cache) {
  Record& record = records_[cache];
  if (record.probe_number == 0) record.probe_number = random_nonzero();
  return record;
}

void Directory::configure(std::vector<Cache> listed, const DirectorySettings& settings, Instant now) {
  settings_ = settings;
  listed_order_.clear();
  draining_.clear();
  for (const Cache& cache : listed) {
    if (cache.is_draining) draining_.insert(cache.icp.address);
  }
  for (auto& [cache, record] : records_) {
    record.listed.reset();
    if (settings.probe_interval > 0s) continue;
    record.is_silent = record.is_declining = false;
    record.unanswered = 0;
    record.probed_load.reset();
  }
  for (Cache& cache : listed) record_of(listed_order_.emplace_back(cache.icp)).listed = std::move(cache);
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
  Record& record = record_of(offer.cache);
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
  const auto found = records_.find(source);
  if (found == records_.end() || reply.header.request_number != found->second.probe_number) return;
  Record& record = found->second;
  record.unanswered = 0;
  record.is_silent = false;
  // Any other answer, a refusal too, shows a cache that runs. It may well serve others than this router.
  record.is_declining = reply.opcode == icp::Opcode::miss_no_fetch;
  if (reply.extensions.load) record.probed_load = std::clamp<unsigned>(*reply.extensions.load, 1, icp::max_load);
  if (record.present_state() != record.state) review_soon(now);
}

void Directory::review_soon(Instant now) {
  next_review_ = std::min(next_review_, std::max(now, last_review_ + shortest_review_gap));
}

Directory::Actions Directory::advance(Instant now) {
  if (now < next_review_) return {.deadline = next_review_};
  last_review_ = now;
  next_review_ = now + longest_review_gap;
  Actions actions;
  if (settings_.probe_interval > 0s) probe(actions, now);

  bool has_changed = false;
  for (auto& [cache, record] : records_) {
    expire(record, now);
    has_changed = publish(cache, record, actions) || has_changed;
  }
  std::erase_if(records_, [](const auto& entry) { return entry.second.state == CacheState::gone; });

  if (has_changed || !database_) {
    if (!database_) rebuild_database();
    std::vector<Rotation::CacheHealth> healths;
    for (const Cache& cache : database_->caches()) healths.push_back(records_.at(cache.icp).health);
    actions.rotation = std::make_shared<Rotation>(database_, std::move(healths), settings_.policy);
  }
  actions.deadline = next_review_;
  return actions;
}

// Probes are counted, not timed, so that a pause of the agent itself condemns no cache.
void Directory::probe(Actions& actions, Instant now) {
  const Duration interval = settings_.probe_interval;
  const bool is_judging = now >= last_probes_ + interval / 2;
  const bool is_due = now >= last_probes_ + interval;
  for (auto& [cache, record] : records_) {
    if (is_judging && record.unanswered >= max_unanswered) record.is_silent = true;
    if (!is_due) continue;
    record.unanswered = std::min(record.unanswered + 1, max_unanswered);
    actions.probes.push_back({cache, record.probe_number});
    actions.probes_dead_cache = actions.probes_dead_cache || record.is_silent;
  }
  if (is_due) last_probes_ = now;
  next_review_ = std::min(next_review_, last_probes_ + (is_judging && !is_due ? interval : interval / 2));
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
  const CacheState state = record.present_state();
  const auto before = std::exchange(record.state, state);
  const bool is_news = before ? before != state : !record.listed;
  if (is_news) actions.changes.emplace_back(cache, state);

  const unsigned load = settings_.policy == Policy::least_load ? record.load().value_or(1) : 1;
  record.health.is_usable = state == CacheState::alive;
  return std::exchange(record.health.load, load) != load || before != state;
}

// What the operator has listed overrules what a cache says of itself.
void Directory::rebuild_database() {
  std::vector<Cache> caches;
  const auto add = [&](Cache cache, const Record& record) {
    if (record.announced) std::ranges::copy(record.announced->other_addresses, std::back_inserter(cache.members));
    caches.push_back(std::move(cache));
  };
  for (const Endpoint& cache : listed_order_) add(*records_.at(cache).listed, records_.at(cache));
  for (const auto& [endpoint, record] : records_) {
    if (record.listed) continue;
    Cache cache{.icp = endpoint};
    for (const auto& [range, expiry] : record.announced->range_expiries) cache.ranges.push_back(range);
    add(std::move(cache), record);
  }
  database_ = std::make_shared<CacheDatabase>(std::move(caches));
}

std::vector<Directory::Status> Directory::status() const {
  std::vector<Status> all;
  for (const auto& [cache, record] : records_) {
    const auto& [listed, announced] = std::tie(record.listed, record.announced);
    const std::size_t ranges = listed ? listed->ranges.size() : announced ? announced->range_expiries.size() : 0;
    all.push_back({cache, record.state.value_or(record.present_state()), listed.has_value(), announced.has_value(),
                   record.load(), listed ? listed->weight : 1, ranges, *record.health.answers});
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
