// The cache's side of a session with a map server.
//
//   report_to ──> send_all_that_is_stored ──> send_changes ──> (a reset: all again)
//       └─ no answer: the next server in the list; watch_earlier_servers finds when to go back
//
// One worker runs it. The others learn through the `MapLink` which server, if any, is worth a probe.
#pragma once

#include <set>

#include "cache/net/ports.h"
#include "cache/net/resolver.h"
#include "cache/net/waiter.h"
#include "cache/routing/settings.h"
#include "cache/store/store.h"
#include "common/daemon/log.h"
#include "common/wire/map_message.h"

namespace translucent::cache {

/// Sends `message` under a new nonce, and waits for the reply that is signed and echoes it.
Task<Result<MapMessage>> ask_map(const std::optional<Keyring>& keyring, Socket& socket, MapMessage message,
                                 Duration timeout);

/// Keeps a map server told of what the store holds: first all of it, and then its changes, one batch at a time.
///
/// That server is the first of the list that answers, so that caches which have moved on come together again.
class MapReporter {
 public:
  MapReporter(const Executor& executor, const RoutingSettings& settings, const Ports& ports, Resolver& resolver,
              MapLink& link, Store& store)
      : executor_{executor},
        settings_{settings},
        ports_{ports},
        resolver_{resolver},
        link_{link},
        store_{store},
        waiter_{Waiter::make(executor)} {}

  Task<> run();
  /// The cache is stopping.
  void stop() {
    is_stopping_ = true;
    leave();
  }

 private:
  /// How many probes in a row a server has to answer before the cache returns to it.
  static constexpr int min_good_probes = 3;
  static constexpr int max_good_probes = 300;

  void leave();
  void note_loss(const HostPort& server, const Error& reason);
  void note_acknowledgement();
  Task<> watch_earlier_servers();
  Task<bool> answers(HostPort server);

  /// Returns why it ended.
  Task<Error> report_to(HostPort server);
  Task<Result<>> send(std::span<const MapChange> changes);
  Task<Result<>> send_all_that_is_stored();
  Task<Result<>> send_changes(const HostPort& server);

  Executor executor_;
  const RoutingSettings& settings_;
  const Ports& ports_;
  Resolver& resolver_;
  MapLink& link_;
  Store& store_;
  std::shared_ptr<Waiter> waiter_;
  log::Throttle failure_log_;
  /// The one in use or on trial, and an earlier one that has proved to be back.
  HostPort server_;
  std::optional<HostPort> better_;
  std::set<HostPort> lost_;
  bool is_acknowledged_ = false;
  int good_probes_needed_ = min_good_probes;
  std::optional<Instant> last_return_;
  std::optional<Socket> socket_;
  MapLink::Endpoints ends_;
  std::uint64_t session_ = 0;
  std::uint64_t sequence_ = 0;
  /// The map has begun a new session, which has yet to be filled.
  bool was_reset_ = false;
  bool is_stopping_ = false;
};

}  // namespace translucent::cache
