#include "cache/routing/translucent/next_hop_table.h"

#include <algorithm>

namespace translucent::cache {
namespace {

/// With a TTL of 0, how long a prepared answer is kept for the one request that was announced.
constexpr Duration handover_time = 2s;
/// Beyond its round trips, for a router, and for a cache, which may first have to ask for its members.
constexpr Duration time_for_router = 100ms;
constexpr Duration time_for_cache = 400ms;
/// So that no answer, however late, makes requests wait for long.
constexpr Duration longest_round_trip = 1s;

std::size_t hash_of_name(std::string_view url) {
  const std::size_t start = url.find("://");
  if (start == std::string_view::npos) return 0;
  return std::hash<std::string_view>{}(url.substr(start, url.find('/', start + 3) - start)) | 1;
}

}  // namespace

void NextHopTable::reset(Duration ttl, Duration timeout) {
  ttl_ = ttl;
  timeout_ = timeout;
  for (auto& [key, entry] : entries_) entry = {.deadline = entry.deadline};
}

NextHopTable::Key NextHopTable::key_for(const IpAddress& origin, unsigned hops, std::string_view url) const {
  return {origin, hops, ttl_ == 0s ? std::hash<std::string_view>{}(url) : 0, hash_of_name(url)};
}

bool NextHopTable::start_asking(Entry& entry, Instant now) {
  const bool is_due = now >= entry.expires || now >= entry.refresh_at;
  if (!is_due || entry.deadline || asking_ == max_asking) return false;
  ++asking_;
  entry.deadline = now + (round_trip_ ? std::max(timeout_, time_for_router + 2 * *round_trip_) : timeout_);
  entry.is_claimed = entry.was_waited_out = false;
  return true;
}

const NextHopTable::Entry* NextHopTable::known_name(const Key& key, Instant now) {
  const Entry* const entry = key.name != 0 ? entries_.find(key.by_name()) : nullptr;
  return entry != nullptr && now < entry->expires ? entry : nullptr;
}

bool NextHopTable::prepare(const Key& key, Instant now) {
  return start_asking(entries_[key.by_address()], now);
}

NextHopTable::Decision NextHopTable::consult(const Key& key, Instant now) {
  Entry& entry = entries_[key.by_address()];
  Decision decision{.ask = start_asking(entry, now)};
  entry.is_claimed = true;
  const Entry* const of_name = known_name(key, now);
  if (now < entry.expires && (!entry.is_doubtful || of_name == nullptr)) {
    decision.next_hop = entry.next_hop;
    if (ttl_ == 0s) entry.expires = now;
    return decision;
  }
  if (of_name != nullptr) {
    decision.next_hop = of_name->next_hop;
    return decision;
  }
  const bool expects_answer =
      timeout_ > 0s && timed_out_waits_ < max_timed_out_waits && silent_origins_.find(key.origin) == nullptr;
  if (expects_answer && entry.deadline && now < *entry.deadline) decision.wait_until = entry.deadline;
  return decision;
}

void NextHopTable::note_round_trip(Duration round_trip) {
  round_trip = std::min(round_trip, longest_round_trip);
  // Answers from near routers lower it only slowly, since the next one may come from the far one again.
  round_trip_ = round_trip_ > round_trip ? *round_trip_ - (*round_trip_ - round_trip) / 64 : round_trip;
}

Duration NextHopTable::note_router_answer(const Key& key, Duration round_trip, Instant now) {
  note_round_trip(round_trip);
  silent_origins_.erase(key.origin);
  timed_out_waits_ = 0;
  const Duration patience = time_for_cache + 2 * std::min(round_trip, longest_round_trip);
  // If that cache is dead, the router is asked for another.
  auto& deadline = entries_[key.by_address()].deadline;
  if (deadline) deadline = std::max(*deadline, now + patience + time_for_router + 2 * *round_trip_);
  return std::max(patience, timeout_);
}

Duration NextHopTable::lifetime_of(const DiscoveryResult& result, const Entry& entry) const {
  if (ttl_ == 0s) return entry.is_claimed ? 0s : handover_time;
  // Silence where there was an answer may be one lost packet.
  const bool is_doubtful = result.kind == DiscoveryResult::Kind::next_hop_down ||
                           (result.kind == DiscoveryResult::Kind::unanswered && entry.next_hop);
  return std::min({ttl_, result.lifetime.value_or(ttl_), is_doubtful ? retry_interval : ttl_});
}

void NextHopTable::learn(const Key& key, const DiscoveryResult& result, Instant now) {
  using Kind = DiscoveryResult::Kind;
  --asking_;
  if (result.kind == Kind::unanswered) silent_origins_[key.origin] = true;
  if (result.kind != Kind::unanswered && result.kind != Kind::next_hop_down) silent_origins_.erase(key.origin);
  if (result.kind != Kind::unanswered && result.kind != Kind::unreachable) timed_out_waits_ = 0;

  // Where one member of a mesh has failed, the others are still good.
  const auto& named = result.next_hop;
  const bool is_avoided = named && !named->members &&
                          (dropped_.has({named->proxy, std::nullopt}, now) || is_dropped_for(named->proxy, key, now));
  const DiscoveryResult taken = is_avoided ? DiscoveryResult{Kind::next_hop_down} : result;
  Entry& entry = entries_[key.by_address()];
  const Duration lifetime = lifetime_of(taken, entry);
  const Entry learnt = entry = {.next_hop = taken.next_hop,
                                .refresh_at = now + (ttl_ == 0s ? lifetime : lifetime / 2),
                                .expires = now + lifetime,
                                .is_doubtful = taken.kind == Kind::unanswered || taken.kind == Kind::next_hop_down};
  // Silence toward one address may be one lost packet, so the name does not forget an answer for it.
  if (ttl_ == 0s || key.name == 0 || (learnt.is_doubtful && known_name(key, now) != nullptr)) return;
  entries_[key.by_name()] = learnt;
}

std::optional<Instant> NextHopTable::deadline_of(const Key& key) {
  const Entry* entry = entries_.find(key.by_address());
  return entry != nullptr ? entry->deadline : std::nullopt;
}

std::optional<NextHop> NextHopTable::latest(const Key& key) {
  const Entry* entry = entries_.find(key.by_address());
  return entry != nullptr ? entry->next_hop : std::nullopt;
}

void NextHopTable::note_timed_out_wait(const Key& key) {
  silent_origins_[key.origin] = true;
  if (!std::exchange(entries_[key.by_address()].was_waited_out, true)) ++timed_out_waits_;
}

void NextHopTable::forget_if(const std::function<bool(const Key&, const NextHop&)>& matches, Instant now) {
  for (auto& [key, entry] : entries_) {
    if (!entry.next_hop || !matches(key, *entry.next_hop)) continue;
    entry.next_hop.reset();
    entry.expires = now;
  }
}

void NextHopTable::forget(const Endpoint& proxy, Instant now) {
  forget_if([&](const Key& /*key*/, const NextHop& next_hop) { return next_hop.proxy == proxy; }, now);
}

void NextHopTable::drop(const Endpoint& proxy, Instant now) {
  dropped_.add({proxy, std::nullopt}, now + retry_interval);
  forget(proxy, now);
}

void NextHopTable::drop(const Endpoint& proxy, Instant now, const Key& key) {
  dropped_.add({proxy, Key{key.origin}}, now + unreachable_origin_interval);
  if (key.name != 0) dropped_.add({proxy, Key{.name = key.name}}, now + unreachable_origin_interval);
  const auto matches = [&](const Key& other, const NextHop& next_hop) {
    const bool is_for_origin = other.name != 0 ? other.name == key.name : other.origin == key.origin;
    return is_for_origin && next_hop.proxy == proxy && !next_hop.members;
  };
  forget_if(matches, now);
}

bool NextHopTable::is_dropped_for(const Endpoint& proxy, const Key& key, Instant now) {
  return dropped_.has({proxy, Key{key.origin}}, now) || dropped_.has({proxy, Key{.name = key.name}}, now);
}

std::vector<NextHopTable::Remembered> NextHopTable::remembered(Instant now) const {
  std::vector<Remembered> all;
  for (const auto& [key, entry] : entries_) {
    if (now < entry.expires && key.name == 0) all.push_back({key, entry.next_hop, entry.expires - now});
  }
  return all;
}

std::string_view name_of(DiscoveryResult::Kind kind) {
  switch (kind) {
    case DiscoveryResult::Kind::found: return "found";
    case DiscoveryResult::Kind::no_cache_ahead: return "no_cache_ahead";
    case DiscoveryResult::Kind::unreachable: return "unreachable";
    case DiscoveryResult::Kind::next_hop_down: return "next_hop_down";
    case DiscoveryResult::Kind::unanswered: return "unanswered";
  }
  return "unknown";
}

}  // namespace translucent::cache
