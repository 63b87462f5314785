#include "cache/routing/translucent/next_hop_table.h"

#include <algorithm>

namespace translucent::cache {
namespace {

/// With a TTL of 0, how long a prepared answer is kept for the one request that was announced.
constexpr Duration handover_time = 2s;

}  // namespace

void NextHopTable::reset(Duration ttl, Duration timeout) {
  ttl_ = ttl;
  timeout_ = timeout;
  for (auto& [key, entry] : entries_) entry = {.asking_since = entry.asking_since};
}

NextHopTable::Key NextHopTable::key_for(const IpAddress& origin, unsigned hops, std::string_view url) const {
  return {origin, hops, ttl_ == 0s ? std::hash<std::string_view>{}(url) : 0};
}

bool NextHopTable::start_asking(Entry& entry, Instant now) {
  const bool is_due = now >= entry.expires || now >= entry.refresh_at;
  if (!is_due || entry.asking_since || asking_ == max_asking) return false;
  ++asking_;
  entry.asking_since = now;
  entry.is_claimed = entry.was_waited_out = false;
  return true;
}

bool NextHopTable::prepare(const Key& key, Instant now) {
  return start_asking(entries_[key], now);
}

NextHopTable::Decision NextHopTable::consult(const Key& key, Instant now) {
  Entry& entry = entries_[key];
  Decision decision{.ask = start_asking(entry, now)};
  entry.is_claimed = true;
  if (now < entry.expires) {
    decision.next_hop = entry.next_hop;
    if (ttl_ == 0s) entry.expires = now;
    return decision;
  }

  const bool expects_answer = timed_out_waits_ < max_timed_out_waits && silent_origins_.find(key.origin) == nullptr;
  if (expects_answer && entry.asking_since && now < *entry.asking_since + timeout_) {
    decision.wait_until = *entry.asking_since + timeout_;
  }
  return decision;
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

  const auto& named = result.next_hop;
  const bool is_avoided =
      named && (dropped_.has({named->proxy, std::nullopt}, now) || dropped_.has({named->proxy, key.origin}, now));
  const DiscoveryResult taken = is_avoided ? DiscoveryResult{Kind::next_hop_down} : result;
  Entry& entry = entries_[key];
  const Duration lifetime = lifetime_of(taken, entry);
  entry = {.next_hop = taken.next_hop,
           .refresh_at = now + (ttl_ == 0s ? lifetime : lifetime / 2),
           .expires = now + lifetime};
}

bool NextHopTable::is_asking(const Key& key) {
  const Entry* entry = entries_.find(key);
  return entry != nullptr && entry->asking_since;
}

std::optional<NextHop> NextHopTable::latest(const Key& key) {
  const Entry* entry = entries_.find(key);
  return entry != nullptr ? entry->next_hop : std::nullopt;
}

void NextHopTable::note_timed_out_wait(const Key& key) {
  silent_origins_[key.origin] = true;
  if (!std::exchange(entries_[key].was_waited_out, true)) ++timed_out_waits_;
}

void NextHopTable::drop(const Endpoint& proxy, Instant now, const std::optional<IpAddress>& origin) {
  dropped_.add({proxy, origin}, now + (origin ? unreachable_origin_interval : retry_interval));
  for (auto& [key, entry] : entries_) {
    if (!entry.next_hop || entry.next_hop->proxy != proxy || key.origin != origin.value_or(key.origin)) continue;
    entry.next_hop.reset();
    entry.expires = now;
  }
}

std::vector<NextHopTable::Remembered> NextHopTable::remembered(Instant now) const {
  std::vector<Remembered> all;
  for (const auto& [key, entry] : entries_) {
    if (now < entry.expires) all.push_back({key, entry.next_hop, entry.expires - now});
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
