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
    refuse,
    health_page,
    pac_script,
    max_forwards_page,
    registry_ping,
    registry_token,
    registry_token_by_post,
  };

  Action action = Action::refuse;
  /// To serve, tunnel, open or purge.
  std::shared_ptr<Request> request;
  bool is_by_mirror = false;
  /// The access rules need a password checked or a name looked up first.
  bool is_undecided = false;
  std::string login;
  /// For a registry mirror: the host that `ns` has named, if any.
  std::string registry_namespace;
  /// For a registry's ping or token: the headers that it came with.
  http::Fields fields;
  /// To refuse.
  Problem problem;
  /// With no user info. It is empty while there is no access log, and nobody watches.
  std::string logged_url;
};

Dispatch dispatch(http::RequestHead head, const http::Framing& framing, const ConnectionInfo& connection_info,
                  const ClientSettings& settings, const http::Identity& identity, bool is_watched = false);

}  // namespace translucent::cache
