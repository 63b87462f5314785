#include "cache/proxy/fetch_table.h"

#include "cache/policy/reuse.h"

namespace translucent::cache {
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
  if (!leader.slice && request.slice > 0U) return false;
  if (transfer.is_stuck(now)) return false;
  if (const auto* outcome = transfer.outcome()) return *outcome && may_share(request, leader, **outcome, false, now);

  // Hop counts rise along every chain of caches that wait for each other, so no chain can close into a ring.
  if (leader.intercepts < request.intercepts || leader.depth() < request.depth()) return false;
  // An origin that ignores ranges would send the whole body for each slice, so the first answer is waited for.
  const bool is_in_doubt = request.slice && request.slice_use == SliceUse::first && !known.serves_ranges;
  if (leader.slice && leader.slice != request.slice && !is_in_doubt) return false;
  return !known.varies_like || known.varies_like->variant.is_same_for(request.head.fields, leader.head.fields);
}

bool may_share(const Request& request, const Request& leader, const Arrival& arrival, bool is_early, WallTime now) {
  const Head& head = *arrival.head;
  if (!arrival.is_stored || !head.variant.suits(request.head.fields)) return false;
  if (arrival.slice && arrival.slice != request.slice) return false;
  if (head.provenance.is_local && !request.client.is_loopback()) return false;
  if (policy::decide_reuse(request.directives, head, now) == policy::Reuse::serve) return true;

  // The origin vouched for it while this request was waiting, which is as good as a validation of its own. That does
  // not hold where the origin may want to see each client, nor for a copy that another cache did not validate.
  const bool is_personal = request.has_credentials() || leader.has_credentials() || head.head.fields.has("Set-Cookie");
  const bool asked_no_less = !head.head.fields.has("Age") || request.directives == leader.directives;
  return is_early && asked_no_less && !is_personal && !head.directives.no_cache;
}

std::optional<Seat> FetchTable::enter(const std::shared_ptr<Transfer>& own, const Test& suits,
                                      const std::function<bool()>& is_still_needed) {
  const std::string& key = own->request().key;
  const std::scoped_lock lock{mutex_};
  for (auto [item, last] = transfers_.equal_range(key); item != last; ++item) {
    const std::shared_ptr<Transfer>& transfer = item->second;
    const bool is_early = transfer->outcome() == nullptr;
    if (!suits(*transfer)) continue;
    if (auto body = transfer->body().open()) return Seat{transfer, std::move(body), false, is_early};
  }
  if (!is_still_needed()) return std::nullopt;
  transfers_.emplace(key, own);
  return Seat::leading(own);
}

void FetchTable::remove(const Transfer& transfer) {
  const std::scoped_lock lock{mutex_};
  const auto [first, last] = transfers_.equal_range(transfer.request().key);
  const auto found = std::find_if(first, last, [&](const auto& item) { return item.second.get() == &transfer; });
  if (found != last) transfers_.erase(found);
}

void FetchTable::supersede(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  const auto [first, last] = transfers_.equal_range(key);
  std::for_each(first, last, [](const auto& item) { item.second->supersede(); });
  transfers_.erase(first, last);
}

std::size_t FetchTable::size() const {
  const std::scoped_lock lock{mutex_};
  return transfers_.size();
}

}  // namespace translucent::cache
