#pragma once

#include "cache/access/login_checker.h"
#include "cache/app/config.h"
#include "cache/client/mirror_credentials.h"
#include "cache/digests/content_responder.h"
#include "cache/fetch/cache_state.h"
#include "cache/routing/state.h"
#include "cache/stats/access_log.h"
#include "cache/stats/counters.h"
#include "cache/upstream/forwarder.h"

namespace translucent::cache {

/// What all workers share. Each member is safe on any thread. Only this folder knows it: all else is given the members
/// that it uses.
struct Shared {
  explicit Shared(const Config& config);

  const http::Identity identity;
  Metrics metrics;
  Counters counters;
  AccessLog access_log;
  ClientCount clients;
  LoginChecker logins;
  MirrorCredentials mirror_credentials;
  CacheState cache;
  Permissions permissions;
  ListedDigests listed_digests;
  LoginSteps login_steps;
  OriginState origins;
  RoutingState routing;
};

}  // namespace translucent::cache
