// Downloads with the operator's account, for the clients that --upstream-login names. The request goes on as if its
// client had sent that login, so it is proved and stored like any other private one. The client gets neither the login
// nor anything that could stand for it.
#pragma once

#include "cache/client/settings.h"
#include "cache/digests/content_responder.h"

namespace translucent::cache {

/// The one with the longest path, of those that this request may use. Null if there is none.
const UpstreamLogin* upstream_login_for(const Request& request, const ClientSettings& settings);

/// `request` as its origin will get it.
Request logged_in(const Request& request, const UpstreamLogin& login, const ClientSettings& settings);

/// A registry's client may insist on a token before it asks for an image. It needs none where the cache logs in.
std::optional<Reply> token_for_upstream_login(const Request& request, const ClientSettings& settings,
                                              const Fetcher& fetcher);

/// If the origin refuses `with_login`, or is down, the client's `own` request has its turn.
Task<Reply> answer_with_upstream_login(std::shared_ptr<const Request> own, std::shared_ptr<const Request> with_login,
                                       Responder& responder, ContentResponder& contents);

}  // namespace translucent::cache
