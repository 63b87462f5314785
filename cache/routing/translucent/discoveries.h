// What the workers' discoveries share. `mutex` guards the tables and the list of waiting requests.
#pragma once

#include <mutex>

#include "cache/routing/translucent/exchange.h"
#include "cache/routing/translucent/last_named.h"
#include "cache/routing/translucent/next_hop_table.h"
#include "cache/sync/wake.h"
#include "common/daemon/log.h"
#include "common/daemon/metrics.h"

namespace translucent::cache {

struct Discoveries {
  Discoveries(const DiscoverySettings& settings, std::vector<std::uint16_t> icp_ports, Metrics& metrics)
      : own_icp_ports{std::move(icp_ports)},
        results{metrics, "cache_discoveries_total", "Discoveries, by how they ended.", "result"},
        ignored{metrics, "cache_ignored_replies_total", "Datagrams not taken as a discovery's reply.", "reason"},
        timed_out_waits{
            metrics.counter("cache_discovery_timeouts_total", "Requests that waited for a discovery in vain.")},
        table{settings.next_hop_ttl, settings.timeout} {}

  /// `last_named`, as it is kept over a restart. There is no text to save unless it has changed.
  void load(std::string_view text);
  std::optional<std::string> text_to_save();

  const std::vector<std::uint16_t> own_icp_ports;
  CounterSet<DiscoveryResult::Kind::unanswered> results;
  CounterSet<Ignored::bad_signature> ignored;
  Counter& timed_out_waits;
  log::Throttle distrust_log;
  log::Throttle signature_log;
  log::Throttle unusable_cache_log;

  std::atomic<bool> has_last_named = false;

  std::mutex mutex;
  NextHopTable table;
  LastNamed last_named;
  /// The hosts for which a router has named a cache since the start.
  LruMap<std::string, bool> routed_origins{1024};
  std::map<NextHopTable::Key, WaitList> waiting;
};

}  // namespace translucent::cache
