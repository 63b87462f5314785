// What to do with the head of a client's request, as a function of values: which way it came in, whether it is let in,
// and what will answer it.
#pragma once

#include "cache/client/ways/way_in.h"
#include "cache/http/identity.h"
#include "cache/message/request.h"

namespace translucent::cache {

struct Dispatch {
  enum class Action {
    serve,  ///< From the store or from upstream.
    tunnel,
    purge,
    refuse,
    health_page,
    pac_script,
    max_forwards_page,
  };

  Action action = Action::refuse;
  /// To serve, tunnel or purge.
  std::shared_ptr<Request> request;
  /// To refuse.
  Problem problem;
  /// With no user info. It is empty while there is no access log.
  std::string logged_url;
};

Dispatch dispatch(http::RequestHead head, const http::Framing& framing, const ConnectionInfo& connection_info,
                  const ClientSettings& settings, const http::Identity& identity);

}  // namespace translucent::cache
