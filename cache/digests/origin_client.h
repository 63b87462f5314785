// Asks a registry or another origin, as anyone or as one client. For anyone it gets a token of the cache's own where
// the origin wants one. Each request is a subrequest, so a token server passes the destination rules like any host.
#pragma once

#include "cache/digests/choices.h"
#include "cache/digests/state.h"
#include "cache/digests/tokens.h"
#include "cache/fetch/subrequests.h"
#include "cache/stats/counters.h"

namespace translucent::cache {

/// One for each worker.
class OriginClient {
 public:
  /// The origin's answer when it is asked whether it has an object.
  struct Word {
    /// It has no body.
    Reply reply;
    std::optional<Offer> offer;
  };

  OriginClient(Executor executor, Subrequests& subrequests, const http::Identity& identity, DigestState& state,
               Counters& counters)
      : executor_{std::move(executor)},
        subrequests_{subrequests},
        identity_{identity},
        state_{state},
        counters_{counters} {}

  /// `request` is from `upstream_request`, for the same audience.
  Task<Reply> send(Request request, Audience audience);

  /// For a client's request, whatever its method.
  Task<Word> ask_about(std::shared_ptr<const Request> request, Audience audience);

  /// `request` with a token in place of the password that a mirror's client has sent, if the registry wants one.
  Task<std::shared_ptr<const Request>> logged_in(std::shared_ptr<const Request> request);

  /// As the origin has lately shown. Nothing if it has not.
  std::optional<bool> is_in_public_repository(const Request& request) const;

 private:
  Task<Reply> send_as_anyone(Request request);
  /// With the Authorization of `request`, if it has one. No token and no problem means that the server has said no.
  Task<Result<std::optional<BearerToken>, Problem>> get_token(const Request& request, http::Url url);

  Executor executor_;
  Subrequests& subrequests_;
  const http::Identity& identity_;
  DigestState& state_;
  Counters& counters_;
};

}  // namespace translucent::cache
