#include "cache/proxy/responder.h"

#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/proxy/counted.h"
#include "cache/proxy/fetch.h"
#include "cache/proxy/healing_body.h"
#include "cache/proxy/presentation.h"
#include "cache/proxy/slice_source.h"
#include "cache/proxy/slices.h"
#include "cache/worker.h"

namespace translucent::cache {
namespace {

using Outcome = Handling::Outcome;

/// A request may wait in vain for a fetch of another part or variant, or find the store changed under it. After this
/// many tries it fetches alone.
constexpr int max_tries = 16;

bool invites_others(const Request& request, const Object& stored) {
  const bool passes_conditions = policy::is_conditional(request.head.fields) && !Fetch::validates(request, stored);
  return request.head.method == "GET" && !request.passes_range() && !request.directives.no_store && !passes_conditions;
}

/// Whether a response from upstream says that the origin is down. Some other 5xx may be the origin's own page, which
/// only a package manager has no use for.
bool shows_origin_offline(const Arrival& arrival) {
  return arrival.is_gateway_error || (arrival.terms.rule.is_for_index() && arrival.upstream_status >= 502);
}

}  // namespace

Task<Reply> Responder::answer(Worker& worker, std::shared_ptr<const Request> request) {
  Responder responder{worker, std::move(request), Waiter::make(worker.executor)};
  if (auto hit = responder.from_memory()) co_return std::move(*hit);
  const InterimSink nowhere;
  co_return co_await responder.from_elsewhere(nullptr, nowhere);
}

Task<std::shared_ptr<const Head>> Responder::stored_head(Worker& worker, std::shared_ptr<const Request> request) {
  Responder responder{worker, request, Waiter::make(worker.executor)};
  Found found = worker.shared.store.find(request->store_key(), request->head.fields);
  if (!found.object) found = co_await responder.find_on_disk(request->store_key(), Need::head);
  co_return found.object&& responder.may_see(*found.object.head) ? found.object.head : nullptr;
}

bool Responder::uses_store() const {
  return request_->is_cacheable() && !policy::has_origin_conditions(request_->head.fields);
}

bool Responder::is_store_unchanged() const {
  return worker_.shared.store.version(request_->store_key()) == store_version_;
}

bool Responder::uses_slices() const {
  // For these, a slice would be fetched only to be thrown away.
  const bool is_unlikely_stored = request_->directives.no_store || request_->head.fields.has("Authorization");
  return uses_store() && !stored_ && request_->ranges() && !is_unlikely_stored && worker_.config.slices_ranges &&
         !worker_.shared.unsliceable.has(request_->key, Clock::now());
}

std::optional<Reply> Responder::from_memory() {
  if (!uses_store()) {
    reason_ = request_->head.is_get_or_head() ? Outcome::bypass : Outcome::method;
    return std::nullopt;
  }
  Store& store = worker_.shared.store;
  const std::string key = request_->store_key();
  store_version_ = store.version(key);
  reason_ = Outcome::uri_miss;
  return consider(store.find(key, request_->head.fields), false);
}

Task<Found> Responder::find_on_disk(std::string key, Need need) {
  const auto later = worker_.shared.store.find_on_disk(key, request_->head.fields, need, waiter_);
  if (!later) co_return Found{};
  Found* found = co_await waiter_->wait_for(*later, Clock::now() + disk_patience);
  co_return found != nullptr ? std::move(*found) : Found{};
}

Task<std::optional<Reply>> Responder::from_disk() {
  if (!uses_store() || stored_) co_return std::nullopt;
  Found found = co_await find_on_disk(request_->store_key(), Need::body);
  co_return consider(std::move(found), true);
}

// The whole response may have been stored since the client's own request looked for it.
Task<std::optional<Reply>> Responder::from_whole() {
  if (!request_->part || stored_) co_return std::nullopt;
  Found found = worker_.shared.store.find(request_->key, request_->head.fields);
  const bool is_from_disk = !found.object;
  if (is_from_disk) found = co_await find_on_disk(request_->key, Need::body);
  co_return consider(std::move(found), is_from_disk);
}

bool Responder::may_see(const Head& stored) const {
  return !stored.provenance.is_local || request_->client.is_loopback();
}

bool Responder::holds_wanted_part(const Head& stored) const {
  const WantedPart& wanted = request_->part.value();
  const auto held = policy::part_in(stored.head);
  return (!held || held->range.contains(wanted.range.start)) &&
         (!wanted.version || stored.has_body_of(*wanted.version));
}

std::optional<Reply> Responder::consider(Found found, bool is_from_disk) {
  stored_ = std::move(found.object);
  if (stored_ && (!may_see(*stored_.head) || (request_->part && !holds_wanted_part(*stored_.head)))) stored_ = {};
  if (found.has_other_variants) reason_ = Outcome::vary_miss;
  if (!stored_) return std::nullopt;

  // The part that it will be joined to was fresh enough, and so is any other of the same version.
  const bool is_vouched_for = request_->part && request_->part->version && !request_->directives.no_cache;
  const policy::Reuse reuse = is_vouched_for
                                  ? policy::Reuse::serve
                                  : policy::decide_reuse(request_->directives, *stored_.head, WallClock::now());
  if (reuse == policy::Reuse::serve_and_refresh && !request_->directives.only_if_cached) refresh_in_background();
  if (reuse == policy::Reuse::serve || reuse == policy::Reuse::serve_and_refresh) {
    return from_stored(std::move(stored_), {.outcome = Outcome::hit, .is_from_disk = is_from_disk});
  }
  reason_ = reuse == policy::Reuse::validate_stale ? Outcome::stale : Outcome::request;
  return std::nullopt;
}

Reply Responder::whole_from(Object object, const Handling& handling) const {
  if (!MemoryStore::can_hold(object)) object.body = healing(worker_, request_, object);
  return Reply::whole(std::move(object), handling);
}

Reply Responder::from_stored(Object object, const Handling& handling) const {
  return present(whole_from(std::move(object), handling), *request_, worker_.shared.identity);
}

void Responder::refresh_in_background() const {
  Request refresh = *request_;
  refresh.head.method = "GET";
  refresh.head.fields.erase("Range");
  if (!policy::part_in(stored_.head->head)) refresh.part.reset();
  policy::make_unconditional(refresh.head.fields);
  const auto own = own_transfer(std::make_shared<const Request>(std::move(refresh)), true);
  const auto is_refreshing = [&](Transfer& other) {
    return other.invites_others() && other.request().store_key() == request_->store_key() &&
           stored_.head->variant.suits(other.request().head.fields);
  };
  const auto is_needed = [&] { return is_store_unchanged(); };
  const auto seat = worker_.shared.fetches.enter(own, is_refreshing, is_needed);
  if (seat && seat->is_leader) Fetch::start(worker_, own, stored_, nullptr);
}

Task<Reply> Responder::from_elsewhere(std::shared_ptr<BodyStream> upload, const InterimSink& sink) {
  std::optional<Reply> reply = co_await from_disk();
  if (!reply) reply = co_await from_whole();
  if (!reply && uses_slices()) reply = co_await reply_from_slices(worker_, request_);
  if (!reply && request_->directives.only_if_cached) {
    reply = refuse({Problem::Kind::not_cached, "The request says only-if-cached, and nothing usable is stored."});
  }

  for (int tries = 0; !reply; ++tries) {
    if (request_->part) co_await plan_part();
    if (std::optional<Seat> seat = take_seat(std::exchange(upload, nullptr), tries < max_tries)) {
      const std::shared_ptr<Transfer> transfer = seat->transfer;  // It owns the outcome.
      const Transfer::Outcome* outcome = co_await wait_at(*seat, sink);
      reply = reply_from(std::move(*seat), *outcome);
      if (!reply && !is_worth_following_again(*outcome)) tries = max_tries;
    }
    if (!reply) reply = from_memory();
    if (!reply) reply = co_await from_disk();
    if (!reply) reply = co_await from_whole();
  }
  co_return std::move(*reply);
}

Task<> Responder::plan_part() {
  parts_ended_ = worker_.shared.fetches.parts_ended(request_->key);
  planned_range_ = co_await range_to_fetch(worker_, request_);
}

std::shared_ptr<Transfer> Responder::own_transfer(std::shared_ptr<const Request> request, bool invites_others) const {
  auto own = std::make_shared<Transfer>(std::move(request), invites_others);
  if (!own->request().part) return own;
  // A slice is validated alone, since a 304 would leave the rest of a longer range unfetched.
  const auto stale = stored_ ? policy::part_in(stored_.head->head) : std::nullopt;
  const bool is_alone = stale && (planned_range_.size() == 0 || Fetch::validates(*request_, stored_));
  own->set_range(is_alone ? stale->range : planned_range_);
  return own;
}

std::optional<Seat> Responder::take_seat(std::shared_ptr<BodyStream> upload, bool may_follow) const {
  const auto own = own_transfer(request_, invites_others(*request_, stored_));
  FetchTable& fetches = worker_.shared.fetches;
  std::optional<Seat> seat;
  if (uses_store()) {
    // A fetch that began earlier could bring back the very bytes that this client distrusts.
    if (request_->directives.no_cache && !request_->part && request_->head.method == "GET")
      fetches.supersede(request_->key);
    Knowledge known = known_;
    if (!known.varies_like) known.varies_like = stored_.head;
    known.serves_ranges = request_->part && (stored_ || worker_.shared.body_sizes.find(request_->key));
    const bool has_hope = may_follow && !worker_.shared.unshareable.has(request_->key, Clock::now());
    const auto suits = [&, now = WallClock::now()](Transfer& other) {
      return has_hope && may_join(*request_, other, known, now);
    };
    const auto is_still_needed = [&] {
      const bool is_plan_outdated = request_->part && fetches.parts_ended(request_->key) != parts_ended_;
      return !may_follow || (is_store_unchanged() && !is_plan_outdated);
    };
    seat = fetches.enter(own, suits, is_still_needed);
  } else {
    seat = Seat::leading(own);
  }
  if (seat && seat->is_leader) Fetch::start(worker_, own, stored_, std::move(upload));
  return seat;
}

Task<const Transfer::Outcome*> Responder::wait_at(const Seat& seat, const InterimSink& sink) const {
  const Counted waiting{worker_.shared.waiting_requests};
  const Waker waker = waiter_;
  for (;;) {
    const Transfer::Outcome* outcome = seat.transfer->outcome(waker);
    if (auto interim = seat.is_leader && sink ? seat.transfer->take_interim() : std::nullopt) {
      co_await sink(std::move(*interim));
    } else if (outcome == nullptr) {
      co_await waiter_->wait();
    } else {
      co_return outcome;
    }
  }
}

std::optional<Reply> Responder::reply_from(Seat seat, const Transfer::Outcome& outcome) const {
  if (!outcome) {
    if (!outcome.error().is_upstream_failure() && !seat.is_leader) return std::nullopt;
    auto stale =
        outcome.error().is_upstream_failure() ? stale_stand_in(0, outcome.error().is_origin_offline()) : std::nullopt;
    return stale ? std::move(stale) : refuse(outcome.error());
  }
  const Arrival& arrival = *outcome;
  if (policy::is_origin_failure(arrival.upstream_status)) {
    if (auto stale = stale_stand_in(arrival.upstream_status, shows_origin_offline(arrival))) return stale;
  }
  if (!seat.is_leader && !may_share(*request_, seat.transfer->request(), arrival, seat.is_early, WallClock::now())) {
    return std::nullopt;
  }

  const Handling handling{.outcome = reason_,
                          .upstream_status = arrival.upstream_status,
                          .stored = arrival.is_stored && seat.is_leader,
                          .collapsed = !seat.is_leader,
                          .detail = arrival.way,
                          .server = arrival.server};
  Reply reply;
  if (arrival.confirmed_body) {
    reply = whole_from({arrival.head, arrival.confirmed_body}, handling);
  } else {
    if (arrival.is_stored && !arrival.part) seat.body = healing(worker_, request_, arrival, std::move(seat.body));
    reply = {arrival.head, std::move(seat.body), arrival.length, handling};
  }
  reply.skipped = seat.skipped;
  reply.switched = arrival.switched;
  if (seat.is_leader) reply.own_fields = arrival.personal_fields;
  // Where the client's own conditions went upstream, they have been judged there. Its ranges may have been ignored.
  const bool was_judged =
      seat.is_leader && !Fetch::validates(*request_, stored_) && !(arrival.upstream_status == 200 && uses_slices());
  return was_judged ? std::move(reply) : present(std::move(reply), *request_, worker_.shared.identity);
}

// What may not be shared would not be the next time either, and waiting for it in turn would make a queue.
bool Responder::is_worth_following_again(const Transfer::Outcome& outcome) {
  if (!outcome) return false;
  const bool is_other_part =
      outcome->part && request_->part && !outcome->part->range.contains(request_->part->range.start);
  if (outcome->is_stored) known_.varies_like = outcome->head;
  return outcome->is_stored && (is_other_part || !outcome->head->variant.suits(request_->head.fields));
}

std::optional<Reply> Responder::stale_stand_in(unsigned upstream_status, bool is_offline) const {
  if (!stored_) return std::nullopt;
  const WallTime now = WallClock::now();
  Handling handling{.outcome = reason_, .upstream_status = upstream_status, .detail = stand_in_detail};
  if (policy::may_serve_on_error(request_->directives, *stored_.head, now)) return from_stored(stored_, handling);

  const auto limit = std::chrono::ceil<policy::Seconds>(worker_.config.stale_if_offline);
  if (!is_offline || !policy::may_serve_offline(request_->directives, *stored_.head, limit, now)) return std::nullopt;
  worker_.shared.counters.offline_hits.Increment();
  worker_.shared.counters.offline_log.warning("{} cannot be reached, so stored responses stand in for it",
                                              request_->url.authority());
  handling.detail = offline_detail;
  return from_stored(stored_, handling);
}

Reply Responder::refuse(const Problem& problem) const {
  worker_.shared.counters.problems.count(problem.kind);
  const Handling handling{.outcome = problem.is_upstream_failure() ? reason_ : Outcome::own_reply};
  return Reply::about(problem, worker_.shared.identity, handling);
}

}  // namespace translucent::cache
