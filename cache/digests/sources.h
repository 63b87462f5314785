// Where the bytes of an object come from: another cache if the object is public, and else the origin.
#pragma once

#include "cache/digests/origin_client.h"
#include "cache/fetch/cache_state.h"
#include "cache/fetch/settings.h"
#include "cache/routing/backoff.h"

namespace translucent::cache {

/// One for each worker.
class ObjectSources {
 public:
  ObjectSources(const CachingSettings& settings, Subrequests& subrequests, OriginClient& origin, UrlHints& hints,
                Backoff& corrupt_caches, Counters& counters)
      : settings_{settings},
        subrequests_{subrequests},
        origin_{origin},
        hints_{hints},
        corrupt_caches_{corrupt_caches},
        counters_{counters} {}

  /// These two ask for the bytes from `offset` on. The first gives nothing if the origin is to be asked instead, and
  /// fills in `size` if the origin has told it.
  Task<std::optional<Reply>> ask_caches(std::shared_ptr<const Request> request, std::uint64_t offset,
                                        std::optional<std::uint64_t>& size);
  Task<Reply> ask_origin(const Request& request, Audience audience, std::uint64_t offset);

  /// `cache` has sent some of them, or else the origin has sent all.
  void report_wrong_bytes(const Request& request, std::optional<IpAddress> cache);

 private:
  Task<Reply> ask(const Request& request, CheckedFetch::Sources sources, std::uint64_t offset);

  const CachingSettings& settings_;
  Subrequests& subrequests_;
  OriginClient& origin_;
  UrlHints& hints_;
  Backoff& corrupt_caches_;
  Counters& counters_;
};

}  // namespace translucent::cache
