// What `translucent list`, `purge`, `explain`, `tail` and the commands for pins ask of a cache. Each action answers
// with JSON.
#pragma once

#include <boost/json/object.hpp>

#include "cache/client/settings.h"
#include "cache/client/url_purger.h"
#include "cache/net/resolver.h"
#include "cache/routing/router.h"
#include "cache/stats/counters.h"
#include "cache/upstream/outages.h"
#include "common/daemon/admin_server.h"

namespace translucent::cache {

/// What the actions use. All of it is one worker's, or safe on any thread.
struct ActionTargets {
  Executor executor;
  const ClientSettings& client;
  const CachingSettings& caching;
  Store& store;
  UrlPurger& purger;
  const Router& router;
  Resolver& resolver;
  Counters& counters;
  const UpstreamSettings& upstream;
  Outages& outages;
};

using ActionResult = Result<boost::json::object>;

/// The query's `url`, as the cache would take it from a client.
Result<http::Url> url_in_query(const ActionTargets& cache, AdminQuery& query);

/// They run on that worker's thread, while the admin server's thread for actions waits.
AdminActions admin_actions(const ActionTargets& cache);

}  // namespace translucent::cache
