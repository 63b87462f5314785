// The steps of a `Transaction` that let a stored copy stand in for the origin.
#include "cache/fetch/reply_choice.h"
#include "cache/fetch/stand_ins.h"
#include "cache/fetch/transaction.h"
#include "cache/policy/storability.h"

namespace translucent::cache {

const Object& Transaction::fallback() const {
  static const Object none;
  const Object& copy = plain_copy_ ? plain_copy_ : stale_;
  // What is not there for anyone, or leads anyone to a login, may well be there for this client.
  return copy && policy::is_only_for_outages(*copy.head) && request_->is_identified() ? none : copy;
}

policy::StandInTerms Transaction::terms() const {
  return stand_in_terms(fetcher_, request_->key(), fetcher_.settings.policy_for(request_->url, request_->shape).rule);
}

bool Transaction::may_fall_back() const {
  return fallback() && policy::may_serve_offline(request_->directives, *fallback().head, terms(), WallClock::now());
}

bool Transaction::stands_in_after_removal() const {
  policy::StandInTerms at_any_age = terms();
  at_any_age.limit = http::forever;
  return policy::may_serve_offline(request_->directives, *fallback().head, at_any_age, WallClock::now()) &&
         judge_removal(fetcher_, request_->key()) == Removal::stand_in;
}

// That is the form which `translucent prefill` stores.
Task<> Transaction::find_plain_copy() {
  const Request& request = *request_;
  if (request.shape == nullptr || request.shape->shape.kind != formats::FileKind::index || request.part ||
      request.is_identified())
    co_return;
  static const http::Fields plain{{"Accept", "*/*"}, {"Accept-Encoding", "identity"}};
  const LookUpOptions with_body;
  LookUp found = co_await look_up(state_.store, request.key(), plain, waiter_, with_body);
  if (!found.object || !may_see(request, *found.object.head)) co_return;
  if (!policy::accepts_type(request.head.fields, found.object.head->head.fields.joined("Content-Type"))) co_return;
  plain_copy_ = {as_believed(request, found.object.head, fetcher_.settings.trusts_clear), found.object.body};
}

Task<std::optional<Reply>> Transaction::plan_fallback() {
  using Advice = SignedIndexes::Advice;
  const bool may_be_kept = stale_ && policy::is_gone(stale_.head->head.status) &&
                           (fetcher_.settings.stale_if_removed > 0s || state_.store.pins().has(request_->key()));
  if (!stale_ || may_be_kept) co_await find_plain_copy();
  const Advice advice =
      SignedIndexes::covers(*request_) ? state_.signed_indexes.advise(*request_, Clock::now()) : Advice::as_any_other;
  if (advice == Advice::await_origin || !may_fall_back()) co_return std::nullopt;
  std::optional<Instant> deadline;
  if (advice != Advice::use_copy) deadline = co_await time_to_fall_back(fetcher_, *request_);
  if (!deadline) co_return fall_back(stale_if_offline_detail);
  falls_back_at_ = *deadline;
  co_return std::nullopt;
}

Task<std::optional<Reply>> Transaction::without_origin(std::shared_ptr<Waiter> waiter) {
  waiter_ = std::move(waiter);
  std::optional<Reply> reply = from_memory();
  if (!reply) reply = co_await from_store();
  if (!reply && may_fall_back()) reply = fall_back(stale_if_offline_detail);
  co_return reply;
}

std::optional<Reply> Transaction::fall_back_if_due() const {
  if (Clock::now() < falls_back_at_ || !may_fall_back()) return std::nullopt;
  fetcher_.upstream.origins.health.note_silence(*request_, Clock::now());
  return fall_back(stale_if_offline_detail);
}

Reply Transaction::fall_back(std::string_view detail, unsigned upstream_status) const {
  responder_.note_stand_in(request_->url, detail);
  return reply_with_stored(fallback(), {.outcome = reason_, .upstream_status = upstream_status, .detail = detail});
}

}  // namespace translucent::cache
