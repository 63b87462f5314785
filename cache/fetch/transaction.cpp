#include "cache/fetch/transaction.h"

#include "cache/fetch/presentation.h"
#include "cache/fetch/relay.h"
#include "cache/fetch/reply_choice.h"
#include "cache/fetch/slices.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {
namespace {

using Outcome = CacheStatus::Outcome;

/// A request may wait in vain for a fetch of another part or variant, or find the store changed under it. After this
/// many tries it fetches alone.
constexpr int max_tries = 16;
/// In which another fetch notices that its member has died, even silently, and goes on elsewhere.
constexpr Duration time_for_resumption = 2s;

}  // namespace

std::optional<Reply> Transaction::from_memory() {
  if (!uses_store(*request_)) {
    reason_ = request_->head.is_get_or_head() ? Outcome::bypass : Outcome::method;
    return std::nullopt;
  }
  const std::string key_of_part = request_->part ? request_->store_key() : std::string{};
  const std::string& key = request_->part ? key_of_part : request_->key();
  store_version_ = state_.store.version(key);
  reason_ = Outcome::uri_miss;
  return serve_if_usable({state_.store.find(key, request_->head.fields)});
}

Task<Reply> Transaction::from_disk_or_upstream(std::shared_ptr<Waiter> waiter, std::shared_ptr<BodyStream> upload,
                                               const InterimSink& sink) {
  waiter_ = std::move(waiter);
  std::optional<Reply> reply = co_await from_store();
  if (!reply && uses_slices())
    reply = co_await reply_from_slices(responder_.parts_, state_.hints, fetcher_.identity, request_);
  if (!reply && request_->directives.only_if_cached) reply = reply_without_fetch();
  if (!reply && (stale_ || reason_ == Outcome::vary_miss)) reply = co_await plan_fallback();
  if (!reply) reply = co_await from_upstream(std::move(upload), sink);
  if (SignedIndexes::covers(*request_)) state_.signed_indexes.note_reply(*request_, *reply, Clock::now());
  co_return std::move(*reply);
}

Task<Reply> Transaction::from_upstream(std::shared_ptr<BodyStream> upload, const InterimSink& sink) {
  std::optional<Reply> reply;
  for (int tries = 0; !reply; ++tries) {
    if (request_->part) co_await plan_part();
    if (request_->is_resuming && tries == 0) co_await wait_for_resumed_fetch();
    if (auto subscription = join_or_start_fetch(tries < max_tries ? Joining::or_leading : Joining::never,
                                                std::exchange(upload, nullptr))) {
      const std::shared_ptr<Transfer> transfer = subscription->transfer;  // It owns the outcome.
      if (const FetchOutcome* const outcome = co_await wait_for_outcome(*subscription, sink)) {
        reply = reply_from(std::move(*subscription), *outcome);
        if (!reply && *outcome && (*outcome)->is_stored) other_variant_ = (*outcome)->head;
        if (!reply && !is_worth_joining_again(*request_, *outcome)) tries = max_tries;
      } else {
        reply = fall_back_if_due();
      }
    }
    if (!reply) reply = from_memory();
    if (!reply) reply = co_await from_store();
    if (!reply && !may_fall_back()) falls_back_at_ = Instant::max();
  }
  co_return std::move(*reply);
}

Task<std::optional<Reply>> Transaction::without_fetching(std::shared_ptr<Waiter> waiter) {
  waiter_ = std::move(waiter);
  std::optional<Reply> reply = co_await from_store();
  co_return reply ? std::move(reply) : from_fetch_with_head();
}

std::optional<Reply> Transaction::from_fetch_with_head() {
  auto subscription = join_or_start_fetch(Joining::only, nullptr);
  if (!subscription) return std::nullopt;
  const std::shared_ptr<Transfer> transfer = subscription->transfer;
  return reply_from(std::move(*subscription), *transfer->outcome());
}

Reply Transaction::reply_without_fetch() {
  const Problem problem{Problem::Kind::not_cached, "The request says only-if-cached, and nothing usable is stored."};
  if (request_->mesh_role == MeshRole::none) return refuse(problem);
  // A member asks with each of its misses, so this is no error.
  std::optional<Reply> arriving = from_fetch_with_head();
  return arriving ? std::move(*arriving) : Reply::error_page(problem, fetcher_.identity);
}

Task<std::optional<Reply>> Transaction::from_store() {
  if (!uses_store(*request_) || stale_) co_return std::nullopt;
  LookUpOptions with_body;
  if (state_.store.bucket() != nullptr) with_body.reach = co_await reach_of_look_up();
  LookUp found = co_await look_up(state_.store, request_->store_key(), request_->head.fields, waiter_, with_body);
  std::optional<Reply> reply = serve_if_usable(std::move(found));
  if (reply || stale_ || !request_->part) co_return reply;

  // The whole response may have been stored since the client's own request looked for it.
  found = co_await look_up(state_.store, request_->key(), request_->head.fields, waiter_, with_body);
  co_return serve_if_usable(std::move(found));
}

// In a mesh only the owner asks the bucket, or every member would come to keep every object.
Task<Reach> Transaction::reach_of_look_up() const {
  const Request& request = *request_;
  const Router& router = fetcher_.upstream.router;
  Mesh& mesh = router.mesh();
  const bool only_if_cached = request.directives.only_if_cached;
  if (request.git_fetch || fetcher_.settings.private_sites.has_host(request.url.host) ||
      (only_if_cached && request.mesh_role != MeshRole::none))
    co_return Reach::this_cache;
  const bool is_personal = request.has_credentials() && !request.plan.is_anonymous();
  if (only_if_cached || is_personal || !request.plan.asks_caches() || !mesh.is_joined()) co_return Reach::bucket_too;

  const Miss miss{.url = request.url,
                  .mesh_role = request.mesh_role,
                  .is_public = request.plan.is_by_digest(),
                  .key = request.key()};
  const Placement placement = co_await mesh.place(miss);
  const std::vector<Route> routes = routes_within(placement, miss, std::bind_front(&Mesh::is_usable, &mesh));
  const bool goes_to_owner =
      !routes.empty() && routes.front().kind != PeerRequestKind::only_if_cached && router.secured(routes.front(), miss);
  co_return goes_to_owner ? Reach::this_cache : Reach::bucket_too;
}

std::optional<Reply> Transaction::serve_if_usable(LookUp found) {
  if (found.has_other_variants) reason_ = Outcome::vary_miss;
  if (request_->url.secure)
    found.object.head = as_believed(*request_, std::move(found.object.head), fetcher_.settings.trusts_clear);
  const bool is_usable = found.object && is_entitled_to(*found.object.head, found.object.body->size());
  const StoredVerdict verdict =
      is_usable ? judge_stored(*request_, *found.object.head, WallClock::now()) : StoredVerdict::unusable;
  stale_ = std::move(found.object);

  switch (verdict) {
    case StoredVerdict::serve_and_refresh: refresh_in_background(); [[fallthrough]];
    case StoredVerdict::serve:
      if (fetcher_.settings.mesh_copies > 1) responder_.copier_.offer(*request_, *stale_.head);
      return reply_with_stored(std::move(stale_), {.outcome = Outcome::hit, .tier = found.tier});
    case StoredVerdict::unusable: stale_ = {}; break;
    case StoredVerdict::stale: reason_ = Outcome::stale; break;
    case StoredVerdict::not_fresh_enough: reason_ = Outcome::request; break;
  }
  return std::nullopt;
}

bool Transaction::is_entitled_to(const Head& head, std::optional<std::uint64_t> size) {
  if (!request_->plan.is_by_digest()) return true;
  const Entitlement entitlement = judge_object(*request_, head, size, fetcher_.upstream.router.destinations());
  if (entitlement != Entitlement::needs_proof) return entitlement == Entitlement::granted;
  if (state_.hints.proven_sources.has(proof_key(*request_), Clock::now())) return true;
  // Another cache may have it from that same place, and knows nothing of this one's rules.
  request_ = std::make_shared<const Request>(request_->under(request_->plan.from_origin()));
  return false;
}

bool Transaction::is_store_unchanged() const {
  return state_.store.version(request_->store_key()) == store_version_;
}

bool Transaction::uses_slices() const {
  return !stale_ && suits_slices(*request_) && fetcher_.settings.slices_ranges &&
         !state_.hints.unsliceable.has(request_->key(), Clock::now());
}

void Transaction::refresh_in_background() const {
  const auto refresh = std::make_shared<const Request>(background_refresh_of(*request_, *stale_.head));
  const auto is_refreshing = [&](Transfer& other) {
    return other.is_joinable() && other.request().store_key() == request_->store_key() &&
           stale_.head->variant.suits(other.request().head.fields);
  };
  const auto make_own = [&] { return is_store_unchanged() ? own_transfer(refresh, true) : nullptr; };
  const auto subscription = state_.fetches.join_or_add(*refresh, is_refreshing, make_own);
  if (subscription && subscription->is_leader) Relay::start(fetcher_, subscription->transfer, stale_, nullptr);
}

Task<> Transaction::wait_for_resumed_fetch() {
  const FetchTable::Test is_about_to_resume = [this](Transfer& other) {
    const TransferState transfer = other.state();
    return may_soon_join(*request_, transfer) && !may_join(*request_, transfer, {}, WallClock::now());
  };
  const Instant deadline = Clock::now() + time_for_resumption;
  while (Clock::now() < deadline && state_.fetches.has(request_->key(), is_about_to_resume))
    co_await waiter_->wait(Clock::now() + 20ms);
}

Task<> Transaction::plan_part() {
  parts_ended_ = state_.fetches.parts_ended(request_->key());
  planned_range_ = co_await responder_.parts_.range_to_fetch(request_);
}

std::shared_ptr<Transfer> Transaction::own_transfer(std::shared_ptr<const Request> request, bool is_joinable) const {
  auto own = std::make_shared<Transfer>(std::move(request), is_joinable);
  if (own->request().part) own->set_range(range_of_fetch(*request_, stale_.head.get(), planned_range_));
  return own;
}

std::optional<Subscription> Transaction::join_or_start_fetch(Joining joining, std::shared_ptr<BodyStream> upload) {
  FetchTable& fetches = state_.fetches;
  const auto make_own = [&]() -> std::shared_ptr<Transfer> {
    const bool is_plan_outdated = request_->part && fetches.parts_ended(request_->key()) != parts_ended_;
    const bool is_needed =
        joining == Joining::never || !uses_store(*request_) || (is_store_unchanged() && !is_plan_outdated);
    if (joining == Joining::only || !is_needed) return nullptr;
    return own_transfer(request_, is_joinable(*request_, stale_.head.get()));
  };
  std::optional<Subscription> subscription;
  if (uses_store(*request_)) {
    // A fetch that began earlier could bring back the very bytes that this client distrusts.
    if (request_->directives.no_cache && !request_->part && request_->head.has_method("GET"))
      fetches.supersede(request_->key());
    const Instant now = Clock::now();
    const CollapseHints hints{
        .varies_like = other_variant_ ? other_variant_ : stale_.head,
        .serves_ranges = request_->part && (stale_ || state_.hints.body_sizes.has(request_->key(), now))};
    const bool may_collapse = joining != Joining::never && !state_.hints.unshareable.has(request_->key(), now);
    const auto suits = [&](Transfer& other) {
      const TransferState transfer = other.state();
      if (!may_collapse || (joining == Joining::only && transfer.outcome == nullptr)) return false;
      if (may_join(*request_, transfer, hints, WallClock::now())) return true;
      if (may_validate(*request_, transfer, WallClock::now())) take_as_stale(other);
      return false;
    };
    subscription = fetches.join_or_add(*request_, suits, make_own);
  } else if (auto own = make_own()) {
    subscription = Subscription::leading(std::move(own));
  }
  if (subscription && subscription->is_leader)
    Relay::start(fetcher_, subscription->transfer, stale_, std::move(upload));
  return subscription;
}

// It is newer than any that is stored.
void Transaction::take_as_stale(Transfer& arriving) {
  const FetchedHead& fetched = **arriving.outcome();
  stale_ = {as_believed(*request_, fetched.head, fetcher_.settings.trusts_clear),
            arriving.body().as_body(fetched.length.value())};
  reason_ = Outcome::stale;
}

Task<const FetchOutcome*> Transaction::wait_for_outcome(const Subscription& subscription,
                                                        const InterimSink& sink) const {
  const ScopedCount waiting{fetcher_.counters.waiting_requests};
  const Waker waker = waiter_;
  for (;;) {
    const FetchOutcome* outcome = subscription.transfer->outcome(waker);
    if (auto interim = subscription.is_leader && sink ? subscription.transfer->take_interim() : std::nullopt) {
      co_await sink(std::move(*interim));
    } else if (outcome != nullptr || (falls_back_at_ != Instant::max() && Clock::now() >= falls_back_at_)) {
      co_return outcome;
    } else if (subscription.is_leader || is_in_order(*request_, subscription.transfer->request())) {
      co_await waiter_->wait(falls_back_at_);
    } else if (may_wait_for(*request_, subscription.transfer->state(), WallClock::now())) {
      co_await waiter_->wait(Clock::now() + 250ms);
    } else {
      co_return nullptr;
    }
  }
}

std::optional<Reply> Transaction::reply_from(Subscription subscription, const FetchOutcome& outcome) {
  if (!subscription.is_leader && outcome && outcome->is_object() && !is_entitled_to(*outcome->head, outcome->length))
    return std::nullopt;
  const AwaitedFetch fetch{outcome, subscription.is_leader ? nullptr : &subscription.transfer->request(),
                           subscription.joined_before_head};
  const unsigned status = outcome ? outcome->upstream_status : 0;
  if (plain_copy_ && policy::is_gone(status) && stands_in_after_removal())
    return fall_back(stale_if_removed_detail, status);
  const Head* const copy = fallback().head.get();
  switch (judge_fetch(*request_, fetch, copy, copy != nullptr ? terms() : policy::StandInTerms{}, WallClock::now())) {
    case FetchVerdict::send_response: return reply_with_fetched(std::move(subscription), *outcome);
    case FetchVerdict::removed:
      if (stands_in_after_removal()) return fall_back(stale_if_removed_detail, 404);
      [[fallthrough]];
    case FetchVerdict::send_problem: return refuse(outcome.error());
    case FetchVerdict::stale_if_error: return fall_back(stale_if_error_detail, status);
    case FetchVerdict::stale_if_offline: return fall_back(stale_if_offline_detail, status);
    case FetchVerdict::try_again: break;
  }
  return std::nullopt;
}

Reply Transaction::reply_with_fetched(Subscription subscription, const FetchedHead& fetched) const {
  const bool is_leader = subscription.is_leader;
  if (fetcher_.settings.mesh_copies > 1 && fetched.is_stored) responder_.copier_.offer(*request_, *fetched.head);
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
    if ((fetched.is_stored && !fetched.part) || fetched.is_object())
      reply.body = responder_.resumer_.resumable(request_, subscription.transfer, std::move(reply.body));
  }
  reply.skipped = subscription.skipped;
  reply.tunnel_connection = fetched.tunnel_connection;
  if (is_leader) reply.own_fields = fetched.personal_fields;

  // Where the client's own conditions went upstream, they have been judged there. Its ranges may have been ignored.
  const bool was_judged = is_leader && !request_->plan.is_by_digest() && !validates(*request_, stale_.head.get()) &&
                          (fetched.upstream_status != 200 || !uses_slices());
  return was_judged ? std::move(reply) : present(std::move(reply), *request_, fetcher_.identity);
}

Reply Transaction::reply_with_stored(Object object, const CacheStatus& cache_status) const {
  return present(full_reply(std::move(object), cache_status), *request_, fetcher_.identity);
}

Reply Transaction::full_reply(Object object, const CacheStatus& cache_status) const {
  if (!MemoryStore::can_hold(object)) object.body = responder_.resumer_.resumable(request_, object);
  return Reply::whole(std::move(object), cache_status);
}

Reply Transaction::refuse(const Problem& problem) const {
  fetcher_.counters.problems.count(problem.kind);
  return Reply::error_page(problem, fetcher_.identity,
                           {.outcome = problem.is_upstream_failure() ? reason_ : Outcome::own_reply});
}

}  // namespace translucent::cache
