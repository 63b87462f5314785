#pragma once

#include "map-server/directory.h"
#include "map-server/redis.h"

namespace translucent::map {

/// A directory that several map servers share. Each object is a set of sessions, and each session a key that expires.
class RedisDirectory final : public Directory {
 public:
  explicit RedisDirectory(Redis redis) : redis_{std::move(redis)} {}

  Result<> open(Session session, const Endpoint& cache, Duration lease, Instant now) override;
  Result<bool> update(Session session, std::span<const MapChange> changes, Duration lease, Instant now) override;
  void close(Session session) override;
  Result<std::vector<Endpoint>> holders_of(std::uint64_t key, Instant now) override;
  void sweep(Instant now) override;

 private:
  /// Of all these objects together. Lapsed sessions are removed from them.
  Result<std::vector<Endpoint>> live_holders(std::span<const std::string> objects);

  Redis redis_;
  std::size_t swept_node_ = 0;
  std::string cursor_ = "0";
};

}  // namespace translucent::map
