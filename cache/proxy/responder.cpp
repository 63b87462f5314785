#include "cache/proxy/responder.h"

#include "cache/policy/reuse.h"
#include "cache/policy/validation.h"
#include "cache/proxy/fetch.h"
#include "cache/proxy/presentation.h"
#include "cache/worker.h"

namespace translucent::cache {
namespace {

using Outcome = Handling::Outcome;

/// A request may wait in vain for a fetch of another variant, and then for one of its own, before it fetches alone.
constexpr int max_fetches_to_follow = 2;

bool invites_others(const Request& request, const Object& stored) {
  const bool passes_conditions = policy::is_conditional(request.head.fields) && !Fetch::validates(request, stored);
  return request.head.method == "GET" && !request.head.fields.has("Range") && !request.directives.no_store &&
         !passes_conditions;
}

}  // namespace

bool Responder::uses_store() const {
  return request_->is_cacheable() && !policy::has_origin_conditions(request_->head.fields);
}

Found Responder::find() const {
  Found found = worker_.shared.store.find(request_->key, request_->head.fields);
  if (found.object && found.object.head->is_local && !request_->client.is_loopback()) return {};
  return found;
}

std::optional<Reply> Responder::from_store() {
  if (!uses_store()) {
    reason_ = request_->head.is_get_or_head() ? Outcome::bypass : Outcome::method;
    return std::nullopt;
  }
  Found found = find();
  stored_ = std::move(found.object);
  if (!stored_) {
    reason_ = found.has_other_variants ? Outcome::vary_miss : Outcome::uri_miss;
    return std::nullopt;
  }

  const policy::Reuse reuse = policy::decide_reuse(request_->directives, *stored_.head, WallClock::now());
  if (reuse == policy::Reuse::serve_and_refresh && !request_->directives.only_if_cached) refresh_in_background();
  if (reuse == policy::Reuse::serve || reuse == policy::Reuse::serve_and_refresh) {
    return present(Reply::whole(stored_, {.outcome = Outcome::hit}), *request_, worker_.shared.identity);
  }
  reason_ = reuse == policy::Reuse::validate_stale ? Outcome::stale : Outcome::request;
  return std::nullopt;
}

void Responder::refresh_in_background() const {
  Request whole = *request_;
  whole.head.method = "GET";
  whole.head.fields.erase("Range");
  policy::make_unconditional(whole.head.fields);
  const auto own = std::make_shared<Transfer>(std::make_shared<const Request>(std::move(whole)), true);
  const auto is_refreshing = [&](Transfer& other) {
    return other.invites_others() && stored_.head->variant.suits(other.request().head.fields);
  };
  const auto seat =
      worker_.shared.fetches.enter(own, is_refreshing, [&] { return find().object.head == stored_.head; });
  if (seat && seat->is_leader) Fetch::start(worker_, own, stored_, nullptr);
}

Task<Reply> Responder::from_upstream(std::shared_ptr<BodyStream> upload, std::shared_ptr<Waiter> waiter,
                                     const InterimSink& sink) {
  if (request_->directives.only_if_cached) {
    co_return refuse({Problem::Kind::not_cached, "The request says only-if-cached, and nothing usable is stored."});
  }
  for (int followed = 0;;) {
    if (std::optional<Seat> seat = take_seat(std::move(upload), followed < max_fetches_to_follow)) {
      const std::shared_ptr<Transfer> transfer = seat->transfer;
      const Transfer::Outcome* outcome = nullptr;
      for (;;) {
        outcome = transfer->outcome(waiter);
        if (auto interim = seat->is_leader ? transfer->take_interim() : std::nullopt) {
          co_await sink(std::move(*interim));
        } else if (outcome == nullptr) {
          co_await waiter->wait();
        } else {
          break;
        }
      }
      if (auto reply = reply_from(std::move(*seat), *outcome)) co_return std::move(*reply);

      // What may not be shared would not be the next time either, and waiting in turn would make a queue.
      const bool is_other_variant =
          *outcome && (*outcome)->is_stored && !(*outcome)->head->variant.suits(request_->head.fields);
      if (is_other_variant) other_variant_ = (*outcome)->head;
      followed = is_other_variant ? followed + 1 : max_fetches_to_follow;
    }
    if (auto reply = from_store()) co_return std::move(*reply);
  }
}

std::optional<Seat> Responder::take_seat(std::shared_ptr<BodyStream> upload, bool may_follow) const {
  const auto own = std::make_shared<Transfer>(request_, invites_others(*request_, stored_));
  FetchTable& fetches = worker_.shared.fetches;
  std::optional<Seat> seat;
  if (uses_store()) {
    // A fetch that began earlier could bring back the very bytes that this client distrusts.
    if (request_->directives.no_cache && stored_) fetches.supersede(request_->key);
    const Head* known = other_variant_ ? other_variant_.get() : stored_.head.get();
    // A range could lie far into a body that has only begun.
    const bool wants_whole = !request_->head.fields.has("Range");
    const auto suits = [&, now = WallClock::now()](Transfer& other) {
      return may_follow && wants_whole && may_join(*request_, other, known, now);
    };
    seat = fetches.enter(own, suits, [&] { return !may_follow || find().object.head == stored_.head; });
  } else {
    seat = Seat::leading(own);
  }
  if (seat && seat->is_leader) Fetch::start(worker_, own, stored_, std::move(upload));
  return seat;
}

std::optional<Reply> Responder::reply_from(Seat seat, const Transfer::Outcome& outcome) const {
  if (!outcome) {
    if (!outcome.error().is_upstream_failure()) {
      return seat.is_leader ? std::optional{refuse(outcome.error())} : std::nullopt;
    }
    auto stale = stale_stand_in(0);
    return stale ? std::move(stale) : refuse(outcome.error());
  }
  const Arrival& arrival = *outcome;
  if (policy::is_origin_failure(arrival.upstream_status)) {
    if (auto stale = stale_stand_in(arrival.upstream_status)) return stale;
  }
  if (!seat.is_leader && !may_share(*request_, seat.transfer->request(), arrival, seat.is_early, WallClock::now())) {
    return std::nullopt;
  }

  const Handling handling{.outcome = reason_,
                          .upstream_status = arrival.upstream_status,
                          .stored = arrival.is_stored && seat.is_leader,
                          .collapsed = !seat.is_leader,
                          .detail = arrival.way};
  Reply reply = arrival.confirmed_body ? Reply::whole({arrival.head, arrival.confirmed_body}, handling)
                                       : Reply{arrival.head, std::move(seat.body), arrival.length, handling};
  // Where the client's own conditions went upstream, they have been judged there.
  const bool was_judged = seat.is_leader && !Fetch::validates(*request_, stored_);
  return was_judged ? std::move(reply) : present(std::move(reply), *request_, worker_.shared.identity);
}

std::optional<Reply> Responder::stale_stand_in(unsigned upstream_status) const {
  if (!stored_ || !policy::may_serve_on_error(request_->directives, *stored_.head, WallClock::now())) {
    return std::nullopt;
  }
  const Handling handling{.outcome = reason_, .upstream_status = upstream_status, .detail = stand_in_detail};
  return present(Reply::whole(stored_, handling), *request_, worker_.shared.identity);
}

Reply Responder::refuse(const Problem& problem) const {
  worker_.shared.counters.problems.count(problem.kind);
  const Handling handling{.outcome = problem.is_upstream_failure() ? reason_ : Outcome::own_reply};
  return Reply::about(problem, worker_.shared.identity, handling);
}

}  // namespace translucent::cache
