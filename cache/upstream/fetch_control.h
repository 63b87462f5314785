#pragma once

#include <atomic>

#include "cache/routing/routing_method.h"
#include "cache/upstream/exchange.h"

namespace translucent::cache {

/// What the requests that are made for one fetch have in common, and the way to end them.
class FetchControl {
 public:
  /// With no blame for the server that they wait for.
  void cancel() {
    is_cancelled_ = true;
    if (awaited_ != nullptr) awaited_->abort();
  }
  bool is_cancelled() const { return is_cancelled_; }

  /// Where to say since when it has waited for another cache's answer, for those who would wait for this fetch.
  std::atomic<WallTime>* asks_cache_since = nullptr;
  /// A stale copy can stand in for the origin, so DNS that seems to be down is not waited for.
  bool has_stale_copy = false;
  /// What other members of the mesh hold is older than what this cache has seen.
  bool is_outdated_in_mesh = false;
  /// It asks for the rest of a broken body.
  bool is_resuming = false;
  /// Until then, an origin that cannot be reached is dialled again.
  Instant redial_until;

 private:
  friend class Forwarder;
  struct UnableCache {
    RoutingMethod* method;
    Route route;
    /// If the route was found toward a storage host, and not the URL's own.
    std::optional<http::Url> storage;
    std::vector<IpAddress> storage_addresses;
  };

  bool is_cancelled_ = false;
  UpstreamExchange* awaited_ = nullptr;
  /// Caches that live, but could not get the response. They are to blame only if another way then can.
  std::vector<UnableCache> unable_caches_;
};

}  // namespace translucent::cache
