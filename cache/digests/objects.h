// Finds the reply to a request for an object whose digest is known.
//
//   the public copy ──> a fetch for anyone ──> the origin accepts this client ──> its private copy ──> a fetch for it
//
// Each step may end it with a reply, and what no step can answer goes to the origin as the client sent it.
#pragma once

#include "cache/digests/object_fetch.h"
#include "cache/fetch/resumable_body.h"

namespace translucent::cache {

/// One for each worker.
class Objects final : public Subrequests {
 public:
  Objects(const ObjectFetcher& fetcher, Subrequests& plain, OriginClient& origin, DigestState& state)
      : fetcher_{fetcher},
        plain_{plain},
        origin_{origin},
        state_{state},
        resumer_{fetcher.executor, *this, fetcher.counters.resumed_bodies} {}

  Task<Reply> answer(std::shared_ptr<const Request> request) override;

  /// From the store alone.
  Task<std::optional<Reply>> stored(std::shared_ptr<const Request> request, Audience audience);

  /// As the client sent it, to the origin alone.
  Task<Reply> pass_on(std::shared_ptr<const Request> request);

  /// The reply that has only `head`, for an object that the origin has said is there.
  Reply announce(http::ResponseHead head, std::optional<std::uint64_t> size, const Reply& from_origin) const;

 private:
  struct Fetched {
    Reply reply;
    /// Otherwise it is what the origin has sent instead.
    bool is_object = false;
  };

  Task<Reply> answer_head(std::shared_ptr<const Request> request);
  Task<Reply> answer_for_client(std::shared_ptr<const Request> request);
  Task<bool> has_copy_under_url(const Request& request);
  Task<Fetched> fetch(std::shared_ptr<const Request> request, Audience audience);
  Task<Fetched> fetch_range(std::shared_ptr<const Request> request, Audience audience);
  /// Nothing if it is not to be fetched whole. An empty subscription means that the store has changed.
  Task<std::optional<Subscription>> subscribe(std::shared_ptr<const Request> request, Audience audience,
                                              std::uint32_t store_version, bool may_follow);
  Fetched reply_from(Subscription subscription, const FetchOutcome& outcome,
                     const std::shared_ptr<const Request>& request) const;

  const ObjectFetcher& fetcher_;
  Subrequests& plain_;
  OriginClient& origin_;
  DigestState& state_;
  BodyResumer resumer_;
};

}  // namespace translucent::cache
