#pragma once

#include <set>

#include "cache/worker.h"
#include "common/map_message.h"

namespace translucent::cache {

/// Sends `message` under a new nonce, and waits for the reply that is signed and echoes it.
Task<Result<MapMessage>> ask_map(Worker& worker, Socket& socket, MapMessage message, Duration timeout);

/// Keeps a map server told of what the store holds: first all of it, and then its changes, one batch at a time.
///
/// That server is the first of the list that answers, so that caches which have moved on come together again.
class MapReporter {
 public:
  explicit MapReporter(Worker& worker) : worker_{worker}, waiter_{Waiter::make(worker.executor)} {}

  Task<> run();
  /// The cache is stopping.
  void leave();

 private:
  /// How many probes in a row a server has to answer before the cache returns to it.
  static constexpr int least_proof = 3;
  static constexpr int most_proof = 300;

  void note_loss(const HostPort& server, const Error& reason);
  void note_acknowledgement();
  Task<> watch_earlier_servers();
  Task<bool> answers(HostPort server);

  /// Returns why it ended.
  Task<Error> report_to(HostPort server);
  Task<Result<>> send(std::span<const MapChange> changes);
  Task<Result<>> send_all_that_is_stored();
  Task<Result<>> send_changes(const HostPort& server);

  Worker& worker_;
  std::shared_ptr<Waiter> waiter_;
  log::Throttle failure_log_;
  /// The one in use or on trial, and an earlier one that has proved to be back.
  HostPort server_;
  std::optional<HostPort> better_;
  std::set<HostPort> lost_;
  bool is_acknowledged_ = false;
  int proof_ = least_proof;
  std::optional<Instant> last_return_;
  std::optional<Socket> socket_;
  MapLink::Ends ends_;
  std::uint64_t session_ = 0;
  std::uint64_t sequence_ = 0;
  /// The map has begun a new session, which has yet to be filled.
  bool was_reset_ = false;
};

}  // namespace translucent::cache
