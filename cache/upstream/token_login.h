// Gets the token that an origin wants: one that anyone could get, or one for the password of a mirror's client. A token
// server passes the destination rules like any host.
#pragma once

#include "cache/upstream/forwarder.h"

namespace translucent::cache {

bool needs_token(const Request& request);

/// The token at `url`, which `request` needs or asks for.
Task<TokenAnswer> anonymous_token_for(UpstreamClient& client, const Request& request, FetchControl& control,
                                      const http::Fields& fields, http::Url url);

/// `send` sends the request with the headers that it is given. Only a request with no body is sent twice.
Task<Forwarder::Answer> send_with_token(UpstreamClient& client, const Request& request, FetchControl& control,
                                        http::Fields fields,
                                        std::function<Task<Forwarder::Answer>(const http::Fields&)> send);

}  // namespace translucent::cache
