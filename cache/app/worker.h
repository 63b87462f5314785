// What the tasks on one thread have to themselves, from the resolver up to the sessions. This is where the parts are
// put together: each is given references to those before it, and to what it needs of `Shared`. Only that thread touches
// them.
#pragma once

#include "cache/app/shared.h"
#include "cache/client/sessions.h"
#include "cache/routing/crisp/crisp.h"
#include "cache/routing/harvest/hierarchy.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/routing/translucent/discovery.h"

namespace translucent::cache {

struct Worker {
  Worker(const Executor& loop, Config own_config, Shared& shared);

  const Executor executor;
  /// A reload assigns to it between tasks. So a reference to a folder's settings stays good, but no task may keep one
  /// to an element of a list in them across a wait.
  Config config;

  Resolver resolver;
  PeerMonitor monitor;
  KeyedLinks links;
  Mesh mesh;
  Crisp crisp;
  Hierarchy hierarchy;
  Discovery discovery;
  Router router;
  Dialer dialer;
  TunnelDialer tunnels;
  UpstreamClient upstream;
  Purger purger;
  Responder responder;
  ContentResponder contents;
  UrlPurger url_purger;
  Admission admission;
  RequestHandler handler;
  Sessions sessions;
};

}  // namespace translucent::cache
