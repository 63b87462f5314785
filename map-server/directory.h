// Where the map keeps its entries: in this process (memory_directory.h), or in Redis (redis_directory.h).
#pragma once

#include <span>

#include "common/clock.h"
#include "common/wire/map_message.h"

namespace translucent::map {

/// Which caches hold which objects. Entries belong to a session, which is one run of one cache, and lapse with it.
/// Only a directory on another machine returns errors.
class Directory {
 public:
  using Session = std::uint64_t;

  virtual ~Directory() = default;

  virtual Result<> open(Session session, const Endpoint& cache, Duration lease, Instant now) = 0;
  /// Renews the lease too. False if the session has lapsed, or the directory has lost it.
  virtual Result<bool> update(Session session, std::span<const MapChange> changes, Duration lease, Instant now) = 0;
  virtual void close(Session session) = 0;

  /// Of sessions that have not lapsed.
  virtual Result<std::vector<Endpoint>> holders_of(std::uint64_t key, Instant now) = 0;

  /// Frees some of what lapsed sessions have left. Call it ten times a second.
  virtual void sweep(Instant now) = 0;

  /// Lapsed ones included. Nothing if it cannot tell.
  virtual std::optional<std::uint64_t> entry_count() const { return std::nullopt; }
  /// Additions that found no room.
  virtual std::uint64_t refused_count() const { return 0; }
};

}  // namespace translucent::map
