#include "cache/proxy/fetch_table.h"

#include "cache/policy/privacy.h"
#include "cache/policy/reuse.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// A request that will not wait in line still waits for this much.
constexpr std::uint64_t negligible_wait = 64 * kibibyte;

const Arrival* arrival_at(Transfer& transfer) {
  const auto* outcome = transfer.outcome();
  return outcome != nullptr && *outcome ? &**outcome : nullptr;
}

/// How many bytes a fetch for a part has yet to bring before the first that `wanted` names. Nothing if it will not
/// bring that one, or has let go of it.
std::optional<std::uint64_t> bytes_before(const WantedPart& wanted, Transfer& transfer) {
  const auto range = transfer.range();
  if (!range || !range->contains(wanted.range.start)) return std::nullopt;
  const std::uint64_t offset = wanted.range.start - range->start;
  const http::ByteRange window = transfer.body().window();
  return offset < window.start ? std::nullopt : std::optional{offset - std::min(offset, window.end)};
}

bool is_within_reach(const Request& request, Transfer& transfer) {
  const auto wait = request.part ? bytes_before(*request.part, transfer) : std::nullopt;
  return wait && (request.part->waits_in_line || *wait <= negligible_wait);
}

std::optional<Seat> follow(const Request& request, const std::shared_ptr<Transfer>& transfer, bool is_early) {
  const Arrival* arrival = arrival_at(*transfer);
  if (arrival == nullptr || !arrival->part || !request.part) {
    auto body = transfer->body().open();
    return body ? std::optional{Seat{transfer, std::move(body), false, is_early}} : std::nullopt;
  }
  auto [body, skipped] = transfer->body().open_window();
  if (!body || arrival->part->range.start + skipped > request.part->range.start) return std::nullopt;
  return Seat{transfer, std::move(body), false, is_early, skipped};
}

}  // namespace

Seat Seat::leading(std::shared_ptr<Transfer> transfer) {
  auto body = transfer->body().open();
  return {std::move(transfer), std::move(body), true};
}

bool may_join(const Request& request, Transfer& transfer, const Knowledge& known, WallTime now) {
  if (!transfer.invites_others() || request.has_looped || request.directives.no_cache || request.passes_range()) {
    return false;
  }
  const Request& leader = transfer.request();
  // A later slice could lie far into a whole body that has only begun.
  if (!leader.part && request.part && request.part->range.start >= slice_size) return false;
  if (transfer.is_stuck(now)) return false;
  if (const auto* outcome = transfer.outcome()) {
    return *outcome && may_share(request, leader, **outcome, false, now) &&
           (!(*outcome)->part || is_within_reach(request, transfer));
  }

  // Hop counts rise along every chain of caches that wait for each other, so no chain can close into a ring.
  if (leader.intercepts < request.intercepts || leader.depth() < request.depth()) return false;
  // An origin that ignores ranges would send the whole body for each part, so the first answer is waited for.
  const bool is_in_doubt = request.part && !known.serves_ranges;
  if (leader.part && !is_in_doubt && !is_within_reach(request, transfer)) return false;
  return !known.varies_like || known.varies_like->variant.is_same_for(request.head.fields, leader.head.fields);
}

bool may_share(const Request& request, const Request& leader, const Arrival& arrival, bool is_early, WallTime now) {
  const Head& head = *arrival.head;
  if (!arrival.is_stored || !head.variant.suits(request.head.fields)) return false;
  if (arrival.part && !(request.part && arrival.part->range.contains(request.part->range.start))) return false;
  if (head.provenance.is_local && !request.client.is_loopback()) return false;
  if (policy::decide_reuse(request.directives, head, now) == policy::Reuse::serve) return true;

  // The origin vouched for it while this request was waiting. That is as good as a validation of its own only if the
  // origin could not have told the two requests apart, and it is not a copy that another cache did not validate.
  const bool is_alike = arrival.terms.shares_strictly ? policy::ask_alike(request.head.fields, leader.head.fields,
                                                                          arrival.terms.rule.is_for_index())
                                                      : !request.has_credentials() && !leader.has_credentials();
  const bool is_personal = arrival.personal_fields.size() > 0 || head.head.fields.has("Set-Cookie");
  const bool asked_no_less = !head.head.fields.has("Age") || request.directives == leader.directives;
  return is_early && asked_no_less && is_alike && !is_personal && !head.directives.no_cache;
}

std::optional<Seat> FetchTable::enter(const std::shared_ptr<Transfer>& own, const Test& suits,
                                      const std::function<bool()>& is_still_needed) {
  const Request& request = own->request();
  const std::scoped_lock lock{mutex_};
  const auto [first, last] = transfers_.equal_range(request.key);
  std::optional<Seat> nearest;
  std::uint64_t least_wait = 0;
  for (auto item = first; item != last && (!nearest || least_wait > 0); ++item) {
    const std::shared_ptr<Transfer>& transfer = item->second;
    const bool is_early = transfer->outcome() == nullptr;
    const std::uint64_t wait = request.part ? bytes_before(*request.part, *transfer).value_or(open_end) : 0;
    if ((nearest && wait >= least_wait) || !suits(*transfer)) continue;
    if (auto seat = follow(request, transfer, is_early)) {
      nearest = std::move(seat);
      least_wait = wait;
    }
  }
  if (nearest || !is_still_needed()) return nearest;

  for (auto item = first; item != last && request.part && !request.directives.no_cache; ++item) {
    const auto other = item->second->invites_others() ? item->second->range() : std::nullopt;
    if (other && other->start > request.part->range.start) own->stop_at(other->start);
  }
  transfers_.emplace(request.key, own);
  return Seat::leading(own);
}

void FetchTable::remove(const Transfer& transfer) {
  const std::scoped_lock lock{mutex_};
  const auto [first, last] = transfers_.equal_range(transfer.request().key);
  const auto found = std::find_if(first, last, [&](const auto& item) { return item.second.get() == &transfer; });
  if (found == last) return;
  if (transfer.request().part) ++count_of_ended(transfer.request().key);
  transfers_.erase(found);
}

void FetchTable::take_over(Transfer& arrived) {
  const Arrival& arrival = *arrival_at(arrived);
  const http::ByteRange range = arrived.range().value();
  const std::scoped_lock lock{mutex_};
  for (auto [item, last] = transfers_.equal_range(arrived.request().key); item != last; ++item) {
    Transfer& other = *item->second;
    const Arrival* others = &other != &arrived && other.request().part ? arrival_at(other) : nullptr;
    if (others == nullptr || !others->part || !others->head->has_body_of(*arrival.head)) continue;
    const bool is_behind = others->part->range.start + other.body().window().end < range.start;
    if (is_behind && other.range().value_or(range).end <= range.end) other.stop_at(slice_end(range.start - 1));
  }
}

void FetchTable::supersede(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  const auto [first, last] = transfers_.equal_range(key);
  std::for_each(first, last, [](const auto& item) { item.second->supersede(); });
  transfers_.erase(first, last);
}

}  // namespace translucent::cache
