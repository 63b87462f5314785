// Finds the reply to one request: in the store, at a fetch in flight, or by a new fetch.
//
//   from_memory ──> from_store ──> slices ──> join_or_start_fetch ──> wait_for_outcome ──> reply_from
//                       ^──────────────────── the outcome was not for this request ───────────┘
//
// With a stale copy, it falls back on that when the origin fails or takes too long (stand_ins.h, falling_back.cpp).
//
// Any step may end it with a reply. entitlement.h, reply_choice.h and collapsing.h decide, and this carries it out.
#pragma once

#include "cache/fetch/look_up.h"
#include "cache/fetch/responder.h"
#include "cache/policy/reuse.h"

namespace translucent::cache {

/// Sends an interim (1xx) response to the client.
using InterimSink = std::function<Task<>(http::ResponseHead)>;

class Transaction {
 public:
  Transaction(Responder& responder, std::shared_ptr<const Request> request)
      : responder_{responder}, fetcher_{responder.fetcher_}, state_{fetcher_.state}, request_{std::move(request)} {}

  /// The hit path, which never waits.
  std::optional<Reply> from_memory();
  /// For when that gave nothing. `upload` is the request's body, if it has one.
  Task<Reply> from_disk_or_upstream(std::shared_ptr<Waiter> waiter, std::shared_ptr<BodyStream> upload,
                                    const InterimSink& sink);
  /// The same as far as the store, or a fetch whose response has begun, can answer.
  Task<std::optional<Reply>> without_fetching(std::shared_ptr<Waiter> waiter);
  /// What the store would send if the origin were down.
  Task<std::optional<Reply>> without_origin(std::shared_ptr<Waiter> waiter);

 private:
  Task<std::optional<Reply>> from_store();
  Task<Reply> from_upstream(std::shared_ptr<BodyStream> upload, const InterimSink& sink);
  std::optional<Reply> from_fetch_with_head();
  Reply reply_without_fetch();
  Task<Reach> reach_of_look_up() const;
  std::optional<Reply> serve_if_usable(LookUp found);
  bool is_entitled_to(const Head& head, std::optional<std::uint64_t> size);
  bool is_store_unchanged() const;
  bool uses_slices() const;
  void refresh_in_background() const;

  /// Empty if there is nothing to fall back on.
  const Object& fallback() const;
  policy::StandInTerms terms() const;
  bool may_fall_back() const;
  bool stands_in_after_removal() const;
  Task<> find_plain_copy();
  /// The reply, if the origin is not to be asked.
  Task<std::optional<Reply>> plan_fallback();
  /// After a wait that has brought no answer.
  std::optional<Reply> fall_back_if_due() const;
  Reply fall_back(std::string_view detail, unsigned upstream_status = 0) const;

  Task<> wait_for_resumed_fetch();
  Task<> plan_part();
  std::shared_ptr<Transfer> own_transfer(std::shared_ptr<const Request> request, bool is_joinable) const;
  enum class Joining { only, or_leading, never };
  std::optional<Subscription> join_or_start_fetch(Joining joining, std::shared_ptr<BodyStream> upload);
  void take_as_stale(Transfer& arriving);
  /// Null if the request may wait no longer.
  Task<const FetchOutcome*> wait_for_outcome(const Subscription& subscription, const InterimSink& sink) const;

  std::optional<Reply> reply_from(Subscription subscription, const FetchOutcome& outcome);
  Reply reply_with_fetched(Subscription subscription, const FetchedHead& fetched) const;
  Reply reply_with_stored(Object object, const CacheStatus& cache_status) const;
  Reply full_reply(Object object, const CacheStatus& cache_status) const;
  Reply refuse(const Problem& problem) const;

  Responder& responder_;
  const Fetcher& fetcher_;
  CacheState& state_;
  std::shared_ptr<const Request> request_;
  std::shared_ptr<Waiter> waiter_;
  /// What the store has for the request, and may not serve without upstream.
  Object stale_;
  /// Failing that, or in place of a 404, the form of an index that a plain request gets. It only ever stands in.
  Object plain_copy_;
  Instant falls_back_at_ = Instant::max();
  std::uint32_t store_version_ = 0;  ///< From before the look-up.
  /// Why the request goes upstream.
  CacheStatus::Outcome reason_ = CacheStatus::Outcome::uri_miss;
  /// The last stored response that this request waited for in vain.
  std::shared_ptr<const Head> other_variant_;
  /// For a part: what a fetch of its own would ask for, and how many such fetches had ended before that was worked out.
  http::ByteRange planned_range_;
  std::uint32_t parts_ended_ = 0;
};

}  // namespace translucent::cache
