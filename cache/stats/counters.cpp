#include "cache/stats/counters.h"

namespace translucent::cache {

std::string_view name_of(Handshake result) {
  constexpr std::array names{"completed", "refused_by_client", "wrong_name", "wrong_key",
                             "timed_out", "dropped",           "failed"};
  return names.at(static_cast<std::size_t>(result));
}

Counters::Counters(Metrics& metrics)
    : requests{metrics, "cache_requests_total", "Requests let in, by their outcome in Cache-Status.", "outcome"},
      problems{metrics, "cache_errors_total", "Error replies of this cache's own.", "cause"},
      lifetimes{metrics, "cache_stored_total", "Responses stored, by their freshness lifetime.", "lifetime"},
      handshakes{metrics, "cache_tls_handshakes_total", "TLS handshakes with clients and from other caches.", "result"},
      bytes_from_store{metrics.counter(
          "cache_sent_bytes_total", "Bytes of responses sent to clients, with their headers. Tunnels are not counted.",
          "source", "store")},
      bytes_from_upstream{metrics.counter(
          "cache_sent_bytes_total", "Bytes of responses sent to clients, with their headers. Tunnels are not counted.",
          "source", "upstream")},
      failed_routes{metrics.counter("cache_next_hop_failures_total", "Requests whose next hop failed them.")},
      false_hits{
          metrics.counter("cache_false_hits_total", "Copies that another cache was said to have, and did not give.")},
      resumed_bodies{metrics.counter("cache_resumed_bodies_total", "Bodies finished by another way.")},
      broken_bodies{metrics.counter("cache_broken_bodies_total", "Bodies that upstream did not finish.")},
      zero_copy_bytes{metrics.counter("cache_zero_copy_bytes_total", "Bytes of stored bodies sent with no copy.")},
      kernel_tls_connections{
          metrics.counter("cache_kernel_tls_connections_total", "Client connections that the kernel encrypts.")},
      abandoned_fetches{metrics.counter("cache_abandoned_fetches_total",
                                        "Fetches for the store that were ended after their clients left.")},
      offline_hits{
          metrics.counter("cache_offline_hits_total", "Stale responses that stood in for an unreachable origin.")},
      unverified_hosts{metrics.counter("cache_unverified_hosts_total",
                                       "Intercepted requests whose Host does not resolve to where they went.")},
      failed_reloads{metrics.counter("cache_failed_reloads_total", "Reloads refused for a bad configuration.")},
      http2_connections{metrics.counter("cache_http2_connections_total", "Client connections that spoke HTTP/2.")},
      http2_limits{metrics.counter("cache_http2_limits_total", "Those that were ended for passing a limit.")},
      followed_redirects{metrics.counter("cache_redirects_total", "Redirects that the cache set out to follow.",
                                         "result", "followed")},
      unfollowed_redirects{metrics.counter("cache_redirects_total", "Redirects that the cache set out to follow.",
                                           "result", "passed_on")},
      wrong_digests_from_caches{
          metrics.counter("cache_wrong_digests_total", "Bodies that did not match their digest.", "source", "cache")},
      wrong_digests_from_origins{
          metrics.counter("cache_wrong_digests_total", "Bodies that did not match their digest.", "source", "origin")},
      token_failures{metrics.counter("cache_token_failures_total", "Requests for a registry's token that failed.")},
      failed_logins{metrics.counter("cache_failed_logins_total",
                                    "Requests refused for a wrong password, or for too many of them.")},
      tunnelled_bytes{
          metrics.counter("cache_tunnelled_bytes_total", "Bytes sent to clients through tunnels that have ended.")} {
  metrics.gauge("cache_fetches", "Fetches in flight.", [this] { return running_fetches.load(); });
  metrics.gauge("cache_unattended_fetches", "Those that go on after their clients have left.",
                [this] { return unattended_fetches.load(); });
  metrics.gauge("cache_waiting_requests", "Requests that wait for the head of a response from upstream.",
                [this] { return waiting_requests.load(); });
}

Activity::Sample Counters::sample(Instant now) const {
  Activity::Sample totals{.time = now, .saved_bytes = static_cast<std::uint64_t>(bytes_from_store.Value())};
  requests.for_each([&](std::string_view outcome, std::uint64_t count) {
    totals.requests += count;
    if (outcome == name_of(CacheStatus::Outcome::hit)) totals.hits = count;
  });
  return totals;
}

}  // namespace translucent::cache
