#include "cache/fetch/fetch_table.h"

namespace translucent::cache {
namespace {

const FetchedHead* fetched_head_of(Transfer& transfer) {
  const auto* outcome = transfer.outcome();
  return outcome != nullptr && *outcome ? &**outcome : nullptr;
}

std::optional<Subscription> follow(const Request& request, const std::shared_ptr<Transfer>& transfer,
                                   bool joined_before_head) {
  const FetchedHead* fetched = fetched_head_of(*transfer);
  if (fetched == nullptr || !fetched->part || !request.part) {
    auto body = transfer->body().open();
    return body ? std::optional{Subscription{transfer, std::move(body), false, joined_before_head}} : std::nullopt;
  }
  auto [body, skipped] = transfer->body().open_window();
  if (!body || fetched->part->range.start + skipped > request.part->range.start) return std::nullopt;
  return Subscription{transfer, std::move(body), false, joined_before_head, skipped};
}

}  // namespace

Subscription Subscription::leading(std::shared_ptr<Transfer> transfer) {
  auto body = transfer->body().open();
  return {std::move(transfer), std::move(body), true};
}

std::optional<Subscription> FetchTable::join_or_add(const Request& request, const Test& suits,
                                                    const std::function<std::shared_ptr<Transfer>()>& make_own) {
  const auto transfers = shard_of(request.key());
  const auto [first, last] = transfers->equal_range(request.key());
  std::optional<Subscription> nearest;
  std::uint64_t least_wait = 0;
  for (auto item = first; item != last && (!nearest || least_wait > 0); ++item) {
    const std::shared_ptr<Transfer>& transfer = item->second;
    const bool joined_before_head = transfer->outcome() == nullptr;
    const std::uint64_t wait = request.part ? bytes_before(*request.part, transfer->state()).value_or(open_end) : 0;
    if ((nearest && wait >= least_wait) || !suits(*transfer)) continue;
    if (auto subscription = follow(request, transfer, joined_before_head)) {
      nearest = std::move(subscription);
      least_wait = wait;
    }
  }
  const std::shared_ptr<Transfer> own = nearest ? nullptr : make_own();
  if (!own) return nearest;

  for (auto item = first; item != last && request.part && !request.directives.no_cache; ++item) {
    const auto other = item->second->is_joinable() ? item->second->range() : std::nullopt;
    if (other && other->start > request.part->range.start) own->stop_at(other->start);
  }
  transfers->emplace(own->request().key(), own);
  return Subscription::leading(own);
}

bool FetchTable::has(const std::string& key, const Test& passes) {
  const auto transfers = shard_of(key);
  const auto [first, last] = transfers->equal_range(key);
  return std::any_of(first, last, [&](const auto& item) { return passes(*item.second); });
}

void FetchTable::remove(const Transfer& transfer) {
  const auto transfers = shard_of(transfer.request().key());
  const auto [first, last] = transfers->equal_range(transfer.request().key());
  const auto found = std::find_if(first, last, [&](const auto& item) { return item.second.get() == &transfer; });
  if (found == last) return;
  if (transfer.request().part) ++count_of_ended(transfer.request().key());
  transfers->erase(found);
}

void FetchTable::trim_overlapping_fetches(Transfer& arrived) {
  const FetchedHead& fetched = *fetched_head_of(arrived);
  const http::ByteRange range = arrived.range().value();
  const auto transfers = shard_of(arrived.request().key());
  for (auto [item, last] = transfers->equal_range(arrived.request().key()); item != last; ++item) {
    Transfer& other = *item->second;
    const FetchedHead* others = &other != &arrived && other.request().part ? fetched_head_of(other) : nullptr;
    if (others == nullptr || !others->part || !others->head->has_body_of(*fetched.head)) continue;
    const bool is_behind = others->part->range.start + other.body().window().end < range.start;
    if (is_behind && other.range().value_or(range).end <= range.end) other.stop_at(slice_end(range.start - 1));
  }
}

void FetchTable::supersede(const std::string& key) {
  const auto transfers = shard_of(key);
  const auto [first, last] = transfers->equal_range(key);
  std::for_each(first, last, [](const auto& item) { item.second->supersede(); });
  transfers->erase(first, last);
}

}  // namespace translucent::cache
