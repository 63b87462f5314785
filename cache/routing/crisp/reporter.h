#pragma once

#include "cache/worker.h"
#include "common/map_message.h"

namespace translucent::cache {

/// Sends `message` under a new nonce, and waits for the reply that is signed and echoes it.
Task<Result<MapMessage>> ask_map(Worker& worker, Socket& socket, MapMessage message, Duration timeout);

/// Keeps a map server told of what the store holds: first all of it, and then its changes, one batch at a time.
class MapReporter {
 public:
  explicit MapReporter(Worker& worker) : worker_{worker}, waiter_{Waiter::make(worker.executor)} {}

  Task<> run();
  /// The cache is stopping.
  void leave();

 private:
  /// Returns why it ended.
  Task<Error> report_to(HostPort server);
  Task<Result<>> send(std::span<const MapChange> changes);
  Task<Result<>> send_all_that_is_stored();
  Task<Result<>> send_changes(const HostPort& server);

  Worker& worker_;
  std::shared_ptr<Waiter> waiter_;
  log::Throttle failure_log_;
  std::optional<Socket> socket_;
  MapLink::Ends ends_;
  std::uint64_t session_ = 0;
  std::uint64_t sequence_ = 0;
  /// The map has begun a new session, which has yet to be filled.
  bool was_reset_ = false;
};

}  // namespace translucent::cache
