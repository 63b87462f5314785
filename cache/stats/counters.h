// What the request path counts, for /metrics and the status page. All workers share one set.
#pragma once

#include <atomic>

#include "cache/message/reply.h"
#include "cache/stats/activity.h"
#include "cache/stats/live_requests.h"
#include "cache/stats/recent_urls.h"
#include "cache/stats/traffic.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

/// How a TLS handshake with a client or another cache has ended.
enum class Handshake { completed, refused_by_client, wrong_name, wrong_key, timed_out, dropped, failed };

std::string_view name_of(Handshake result);

struct Counters {
  explicit Counters(Metrics& metrics);

  Activity::Sample sample(Instant now) const;

  CounterSet<CacheStatus::Outcome::own_reply> requests;
  CounterSet<Problem::Kind::bad_response> problems;
  CounterSet<LifetimeClass::longer> lifetimes;
  CounterSet<Handshake::failed> handshakes;
  Counter& bytes_from_store;
  Counter& bytes_from_upstream;
  Counter& failed_routes;
  Counter& false_hits;
  Counter& resumed_bodies;
  Counter& broken_bodies;
  Counter& zero_copy_bytes;
  Counter& kernel_tls_connections;
  Counter& abandoned_fetches;
  Counter& offline_hits;
  Counter& unverified_hosts;
  Counter& failed_reloads;
  Counter& http2_connections;
  Counter& http2_limits;
  Counter& followed_redirects;
  Counter& unfollowed_redirects;
  Counter& wrong_digests_from_caches;
  Counter& wrong_digests_from_origins;
  Counter& token_failures;
  Counter& failed_logins;
  Counter& tunnelled_bytes;

  std::atomic<std::size_t> running_fetches = 0;
  /// Those that go on for the store alone.
  std::atomic<std::size_t> unattended_fetches = 0;
  std::atomic<std::size_t> waiting_requests = 0;

  Activity activity;
  Traffic traffic;
  RecentUrls recent;
  LiveRequests live;
  log::Throttle failed_route_log;
  log::Throttle offline_log;
  log::Throttle http2_log;
  log::Throttle redirect_log;
  log::Throttle wrong_digest_log;
  log::Throttle token_log;
  log::Throttle login_log;
  std::array<log::Throttle, static_cast<std::size_t>(Handshake::failed) + 1> handshake_logs;
};

}  // namespace translucent::cache
