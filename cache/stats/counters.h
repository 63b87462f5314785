// What the request path counts, for /metrics and the status page. All workers use one set, in which each has
// cells of its own.
#pragma once

#include <atomic>

#include "cache/body/memory_body.h"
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
  explicit Counters(Metrics& registry);

  Activity::Sample sample(Instant now) const;

  Metrics& metrics;
  CounterSet<CacheStatus::Outcome::own_reply> requests{metrics, "cache_requests_total",
                                                       "Requests let in, by their outcome in Cache-Status.", "outcome"};
  CounterSet<Problem::Kind::bad_response> problems{metrics, "cache_errors_total", "Error replies of this cache's own.",
                                                   "cause"};
  CounterSet<LifetimeClass::longer> lifetimes{metrics, "cache_stored_total",
                                              "Responses stored, by their freshness lifetime.", "lifetime"};
  CounterSet<Handshake::failed> handshakes{metrics, "cache_tls_handshakes_total",
                                           "TLS handshakes with clients and from other caches.", "result"};
  Counter& bytes_from_store = metrics.counter(
      "cache_sent_bytes_total", "Bytes of responses sent to clients, with their headers. Tunnels are not counted.",
      "source", "store");
  Counter& bytes_from_upstream = metrics.counter(
      "cache_sent_bytes_total", "Bytes of responses sent to clients, with their headers. Tunnels are not counted.",
      "source", "upstream");
  Counter& failed_routes = metrics.counter("cache_next_hop_failures_total", "Requests whose next hop failed them.");
  Counter& stand_ins = metrics.counter("cache_last_named_responses_total",
                                       "Responses from the caches that routers named last, in an outage.");
  Counter& false_hits =
      metrics.counter("cache_false_hits_total", "Copies that another cache was said to have, and did not give.");
  Counter& resumed_bodies = metrics.counter("cache_resumed_bodies_total", "Bodies finished by another way.");
  Counter& broken_bodies = metrics.counter("cache_broken_bodies_total", "Bodies that upstream did not finish.");
  Counter& zero_copy_bytes =
      metrics.counter("cache_zero_copy_bytes_total", "Bytes of stored bodies sent with no copy.");
  Counter& kernel_tls_connections =
      metrics.counter("cache_kernel_tls_connections_total", "Client connections that the kernel encrypts.");
  Counter& abandoned_fetches = metrics.counter("cache_abandoned_fetches_total",
                                               "Fetches for the store that were ended after their clients left.");
  Counter& offline_hits =
      metrics.counter("cache_offline_hits_total", "Stale responses that stood in for an unreachable origin.");
  Counter& unverified_hosts = metrics.counter("cache_unverified_hosts_total",
                                              "Intercepted requests whose Host does not resolve to where they went.");
  Counter& failed_reloads = metrics.counter("cache_failed_reloads_total", "Reloads refused for a bad configuration.");
  Counter& http2_connections =
      metrics.counter("cache_http2_connections_total", "Client connections that spoke HTTP/2.");
  Counter& http2_limits = metrics.counter("cache_http2_limits_total", "Those that were ended for passing a limit.");
  Counter& followed_redirects =
      metrics.counter("cache_redirects_total", "Redirects that the cache set out to follow.", "result", "followed");
  Counter& unfollowed_redirects =
      metrics.counter("cache_redirects_total", "Redirects that the cache set out to follow.", "result", "passed_on");
  Counter& wrong_digests_from_caches =
      metrics.counter("cache_wrong_digests_total", "Bodies that did not match their digest.", "source", "cache");
  Counter& wrong_digests_from_origins =
      metrics.counter("cache_wrong_digests_total", "Bodies that did not match their digest.", "source", "origin");
  Counter& token_failures =
      metrics.counter("cache_token_failures_total", "Requests for a registry's token that failed.");
  Counter& used_upstream_logins =
      metrics.counter("cache_upstream_logins_total", "Downloads with an upstream login.", "result", "used");
  Counter& refused_upstream_logins =
      metrics.counter("cache_upstream_logins_total", "Downloads with an upstream login.", "result", "refused");
  Counter& failed_logins =
      metrics.counter("cache_failed_logins_total", "Requests refused for a wrong password, or for too many of them.");
  Counter& tunnelled_bytes =
      metrics.counter("cache_tunnelled_bytes_total", "Bytes sent to clients through tunnels that have ended.");

  std::atomic<std::size_t> running_fetches = 0;
  /// Those that go on for the store alone.
  std::atomic<std::size_t> unattended_fetches = 0;
  std::atomic<std::size_t> waiting_requests = 0;
  std::atomic<std::size_t> names_being_told = 0;
  /// The bytes of git's commands that are held in memory.
  const Reservation::Account held_commands = Reservation::new_account();

  Activity activity;
  Traffic traffic;
  RecentUrls recent;
  LiveRequests live;
  log::Throttle failed_route_log;
  log::Throttle stand_in_log;
  log::Throttle removal_log;
  log::Throttle pin_log;
  log::Throttle http2_log;
  log::Throttle redirect_log;
  log::Throttle wrong_digest_log;
  log::Throttle token_log;
  log::Throttle login_log;
  log::Throttle upstream_login_log;
  log::Throttle closed_tunnel_log;
  std::array<log::Throttle, static_cast<std::size_t>(Handshake::failed) + 1> handshake_logs;
};

}  // namespace translucent::cache
