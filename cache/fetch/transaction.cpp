#include "cache/fetch/transaction.h"

#include "cache/fetch/presentation.h"
#include "cache/fetch/reply_choice.h"
#include "cache/fetch/slices.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {
namespace {

using Outcome = CacheStatus::Outcome;

/// A request may wait in vain for a fetch of another part or variant, or find the store changed under it. After this
/// many tries it fetches alone.
constexpr int max_tries = 16;

}  // namespace

std::optional<Reply> Transaction::from_memory() {
  if (!uses_store(*request_)) {
    reason_ = request_->head.is_get_or_head() ? Outcome::bypass : Outcome::method;
    return std::nullopt;
  }
  const std::string key_of_part = request_->part ? request_->store_key() : std::string{};
  const std::string& key = request_->part ? key_of_part : request_->key;
  store_version_ = state_.store.version(key);
  reason_ = Outcome::uri_miss;
  return serve_if_usable({state_.store.find(key, request_->head.fields)});
}

Task<Reply> Transaction::from_disk_or_upstream(std::shared_ptr<Waiter> waiter, std::shared_ptr<BodyStream> upload,
                                               const InterimSink& sink) {
  waiter_ = std::move(waiter);
  std::optional<Reply> reply = co_await from_store();
  if (!reply && uses_slices())
    reply = co_await reply_from_slices(responder_.parts_, state_.hints, responder_.identity_, request_);
  if (!reply && request_->directives.only_if_cached) {
    reply = refuse({Problem::Kind::not_cached, "The request says only-if-cached, and nothing usable is stored."});
  }

  for (int tries = 0; !reply; ++tries) {
    if (request_->part) co_await plan_part();
    if (auto subscription = join_or_start_fetch(std::exchange(upload, nullptr), tries < max_tries)) {
      const std::shared_ptr<Transfer> transfer = subscription->transfer;  // It owns the outcome.
      const FetchOutcome& outcome = *co_await wait_for_outcome(*subscription, sink);
      reply = reply_from(std::move(*subscription), outcome);
      if (!reply && outcome && outcome->is_stored) other_variant_ = outcome->head;
      if (!reply && !is_worth_joining_again(*request_, outcome)) tries = max_tries;
    }
    if (!reply) reply = from_memory();
    if (!reply) reply = co_await from_store();
  }
  co_return std::move(*reply);
}

Task<std::optional<Reply>> Transaction::from_store() {
  if (!uses_store(*request_) || stale_) co_return std::nullopt;
  const LookUpOptions with_body;
  LookUp found = co_await look_up(state_.store, request_->store_key(), request_->head.fields, waiter_, with_body);
  std::optional<Reply> reply = serve_if_usable(std::move(found));
  if (reply || stale_ || !request_->part) co_return reply;

  // The whole response may have been stored since the client's own request looked for it.
  found = co_await look_up(state_.store, request_->key, request_->head.fields, waiter_, with_body);
  co_return serve_if_usable(std::move(found));
}

std::optional<Reply> Transaction::serve_if_usable(LookUp found) {
  if (found.has_other_variants) reason_ = Outcome::vary_miss;
  found.object.head = as_believed(*request_, std::move(found.object.head), responder_.settings_.trusts_clear);
  const StoredVerdict verdict =
      found.object ? judge_stored(*request_, *found.object.head, WallClock::now()) : StoredVerdict::unusable;
  stale_ = std::move(found.object);

  switch (verdict) {
    case StoredVerdict::serve_and_refresh: refresh_in_background(); [[fallthrough]];
    case StoredVerdict::serve:
      return reply_with_stored(std::move(stale_), {.outcome = Outcome::hit, .is_from_disk = found.is_from_disk});
    case StoredVerdict::unusable: stale_ = {}; break;
    case StoredVerdict::stale: reason_ = Outcome::stale; break;
    case StoredVerdict::not_fresh_enough: reason_ = Outcome::request; break;
  }
  return std::nullopt;
}

bool Transaction::is_store_unchanged() const {
  return state_.store.version(request_->store_key()) == store_version_;
}

bool Transaction::uses_slices() const {
  return !stale_ && suits_slices(*request_) && responder_.settings_.slices_ranges &&
         !state_.hints.unsliceable.has(request_->key, Clock::now());
}

void Transaction::refresh_in_background() const {
  const auto own = own_transfer(std::make_shared<const Request>(background_refresh_of(*request_, *stale_.head)), true);
  const auto is_refreshing = [&](Transfer& other) {
    return other.is_joinable() && other.request().store_key() == request_->store_key() &&
           stale_.head->variant.suits(other.request().head.fields);
  };
  const auto subscription = state_.fetches.join_or_add(own, is_refreshing, [&] { return is_store_unchanged(); });
  if (subscription && subscription->is_leader) responder_.fetcher_.start(own, stale_, nullptr);
}

Task<> Transaction::plan_part() {
  parts_ended_ = state_.fetches.parts_ended(request_->key);
  planned_range_ = co_await responder_.parts_.range_to_fetch(request_);
}

std::shared_ptr<Transfer> Transaction::own_transfer(std::shared_ptr<const Request> request, bool is_joinable) const {
  auto own = std::make_shared<Transfer>(std::move(request), is_joinable);
  if (own->request().part) own->set_range(range_of_fetch(*request_, stale_.head.get(), planned_range_));
  return own;
}

std::optional<Subscription> Transaction::join_or_start_fetch(std::shared_ptr<BodyStream> upload,
                                                             bool may_follow) const {
  const auto own = own_transfer(request_, is_joinable(*request_, stale_.head.get()));
  FetchTable& fetches = state_.fetches;
  std::optional<Subscription> subscription;
  if (uses_store(*request_)) {
    // A fetch that began earlier could bring back the very bytes that this client distrusts.
    if (request_->directives.no_cache && !request_->part && request_->head.has_method("GET")) {
      fetches.supersede(request_->key);
    }
    const CollapseHints hints{
        .varies_like = other_variant_ ? other_variant_ : stale_.head,
        .serves_ranges = request_->part && (stale_ || state_.hints.body_sizes.find(request_->key))};
    const bool may_collapse = may_follow && !state_.hints.unshareable.has(request_->key, Clock::now());
    const auto suits = [&, now = WallClock::now()](Transfer& other) {
      return may_collapse && may_join(*request_, other.state(), hints, now);
    };
    const auto is_still_needed = [&] {
      const bool is_plan_outdated = request_->part && fetches.parts_ended(request_->key) != parts_ended_;
      return !may_follow || (is_store_unchanged() && !is_plan_outdated);
    };
    subscription = fetches.join_or_add(own, suits, is_still_needed);
  } else {
    subscription = Subscription::leading(own);
  }
  if (subscription && subscription->is_leader) responder_.fetcher_.start(own, stale_, std::move(upload));
  return subscription;
}

Task<const FetchOutcome*> Transaction::wait_for_outcome(const Subscription& subscription,
                                                        const InterimSink& sink) const {
  const ScopedCount waiting{responder_.counters_.waiting_requests};
  const Waker waker = waiter_;
  for (;;) {
    const FetchOutcome* outcome = subscription.transfer->outcome(waker);
    if (auto interim = subscription.is_leader && sink ? subscription.transfer->take_interim() : std::nullopt) {
      co_await sink(std::move(*interim));
    } else if (outcome == nullptr) {
      co_await waiter_->wait();
    } else {
      co_return outcome;
    }
  }
}

std::optional<Reply> Transaction::reply_from(Subscription subscription, const FetchOutcome& outcome) const {
  const AwaitedFetch fetch{outcome, subscription.is_leader ? nullptr : &subscription.transfer->request(),
                           subscription.joined_before_head};
  const auto stale_fallback = [&](std::string_view detail) {
    return reply_with_stored(
        stale_, {.outcome = reason_, .upstream_status = outcome ? outcome->upstream_status : 0, .detail = detail});
  };

  switch (judge_fetch(*request_, fetch, stale_.head.get(), responder_.settings_.stale_if_offline, WallClock::now())) {
    case FetchVerdict::send_response: return reply_with_fetched(std::move(subscription), *outcome);
    case FetchVerdict::send_problem: return refuse(outcome.error());
    case FetchVerdict::stale_if_error: return stale_fallback(stale_if_error_detail);
    case FetchVerdict::stale_if_offline:
      responder_.counters_.offline_hits.Increment();
      responder_.counters_.offline_log.warning("{} cannot be reached, so stored responses stand in for it",
                                               request_->url.authority());
      return stale_fallback(stale_if_offline_detail);
    case FetchVerdict::try_again: break;
  }
  return std::nullopt;
}

Reply Transaction::reply_with_fetched(Subscription subscription, const FetchedHead& fetched) const {
  const bool is_leader = subscription.is_leader;
  const CacheStatus cache_status{.outcome = reason_,
                                 .upstream_status = fetched.upstream_status,
                                 .stored = fetched.is_stored && is_leader,
                                 .collapsed = !is_leader,
                                 .detail = fetched.way,
                                 .server = fetched.server,
                                 .not_stored = fetched.not_stored};
  Reply reply;
  if (fetched.confirmed_body) {
    reply = full_reply({fetched.head, fetched.confirmed_body}, cache_status);
  } else {
    reply = {fetched.head, std::move(subscription.body), fetched.length, cache_status};
    if (fetched.is_stored && !fetched.part)
      reply.body = responder_.resumer_.resumable(request_, fetched, std::move(reply.body));
  }
  reply.skipped = subscription.skipped;
  reply.tunnel_connection = fetched.tunnel_connection;
  if (is_leader) reply.own_fields = fetched.personal_fields;

  // Where the client's own conditions went upstream, they have been judged there. Its ranges may have been ignored.
  const bool was_judged =
      is_leader && !validates(*request_, stale_.head.get()) && (fetched.upstream_status != 200 || !uses_slices());
  return was_judged ? std::move(reply) : present(std::move(reply), *request_, responder_.identity_);
}

Reply Transaction::reply_with_stored(Object object, const CacheStatus& cache_status) const {
  return present(full_reply(std::move(object), cache_status), *request_, responder_.identity_);
}

Reply Transaction::full_reply(Object object, const CacheStatus& cache_status) const {
  if (!MemoryStore::can_hold(object)) object.body = responder_.resumer_.resumable(request_, object);
  return Reply::whole(std::move(object), cache_status);
}

Reply Transaction::refuse(const Problem& problem) const {
  // Whoever makes these goes on by another way.
  if (!request_->is_only_for_caches()) responder_.counters_.problems.count(problem.kind);
  return Reply::error_page(problem, responder_.identity_,
                           {.outcome = problem.is_upstream_failure() ? reason_ : Outcome::own_reply});
}

}  // namespace translucent::cache
