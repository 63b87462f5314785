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
    open_tunnel,  ///< Speak TLS with the client, as the host that its CONNECT names.
    purge,
    purge_for_mesh,  ///< What `login` says, if that is sealed with a key of this cache's.
    refuse,
    health_page,
    pac_script,
    max_forwards_page,
    own_page,  ///< Of its way in.
  };

  Action action = Action::refuse;
  /// To serve, tunnel, open or purge. For a page of its way in, it has only the head.
  std::shared_ptr<Request> request;
  const WayIn* way = nullptr;
  /// The access rules need a password checked or a name looked up first.
  bool is_undecided = false;
  std::string login;
  /// What its way in adds to the reply.
  http::Fields reply_fields;
  /// To refuse.
  Problem problem;
  /// With no user info. It is empty while there is no access log, and nobody watches.
  std::string logged_url;
};

Dispatch dispatch(http::RequestHead head, const http::Framing& framing, const ConnectionInfo& connection_info,
                  const ClientSettings& settings, const http::Identity& identity, bool is_watched = false);

}  // namespace translucent::cache
