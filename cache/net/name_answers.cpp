#include "cache/net/name_answers.h"

#include <algorithm>

namespace translucent::cache {

constexpr std::size_t max_addresses_of_a_family = 8;
constexpr Duration longest_ttl = 1h;

bool NameAnswers::needs_question(Family family, bool wants_whole, Instant now) const {
  const Half& own = halves_.at(static_cast<std::size_t>(family));
  const Half& other = halves_.at(1 - static_cast<std::size_t>(family));
  if (own.asked) return false;
  if (!own.addresses.empty()) return now >= own.expires;
  // An answer with no addresses lasts no longer than the other family's.
  if (other.addresses.empty() || now >= other.expires) return true;
  return own.failure && (wants_whole || now >= own.heard + time_for_half_answer);
}

void NameAnswers::note_question(Family family, Instant now) {
  half(family).asked = now;
}

void NameAnswers::note_answer(Family family, Addresses addresses, Duration ttl, Instant now) {
  addresses.resize(std::min(addresses.size(), max_addresses_of_a_family));
  half(family) = {.addresses = std::move(addresses), .heard = now, .expires = now + std::min(ttl, longest_ttl)};
}

void NameAnswers::note_failure(Family family, LookupFailure failure, Instant now) {
  half(family) = {.failure = std::move(failure), .heard = now};
}

Instant NameAnswers::worth_waiting_until(bool wants_whole, Instant since) const {
  if (!asking_since()) return Instant::min();
  for (const Half& known : halves_) {
    if (known.has_addresses(since) && !wants_whole) return std::max(known.heard, *asking_since()) + resolution_delay;
  }
  return Instant::max();
}

std::optional<Instant> NameAnswers::asking_since() const {
  const auto& [ipv4, ipv6] = halves_;
  return ipv4.asked && ipv6.asked ? std::min(ipv4.asked, ipv6.asked) : std::max(ipv4.asked, ipv6.asked);
}

bool NameAnswers::is_half() const {
  return std::ranges::any_of(halves_, [](const Half& one) { return one.asked || one.failure; });
}

Result<Addresses, LookupFailure> NameAnswers::result(Instant since) const {
  Addresses all;
  for (const Half& known : halves_) {
    if (known.has_addresses(since)) all.insert(all.end(), known.addresses.begin(), known.addresses.end());
  }
  if (!all.empty()) return all;
  if (asking_since()) return LookupFailure{"no name server answers in time", true};
  for (const Half& known : halves_) {
    if (known.failure) return *known.failure;
  }
  return LookupFailure{"the name has no address"};
}

}  // namespace translucent::cache
