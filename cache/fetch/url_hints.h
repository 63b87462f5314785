#pragma once

#include "cache/sync/expiring_table.h"

namespace translucent::cache {

/// Stands for a URL where a rare mix-up costs only time.
struct UrlHash {
  UrlHash(const std::string& url) : value{std::hash<std::string>{}(url)} {}
  auto operator<=>(const UrlHash&) const = default;

  std::size_t value;
};

}  // namespace translucent::cache

template <>
struct std::hash<translucent::cache::UrlHash> {
  size_t operator()(translucent::cache::UrlHash url) const { return url.value; }
};

namespace translucent::cache {

/// What responses have shown of URLs, beyond what is stored.
struct UrlHints {
  /// URLs whose last response could not be shared, so that requests for them do not wait for each other.
  ExpiringTable<UrlHash> unshareable;
  /// URLs that were changed or purged here, of which other caches may still hold the old response.
  ExpiringTable<UrlHash> outdated_elsewhere;
  /// Keys whose response has changed or gone since the other members of the mesh may have stored it.
  ExpiringTable<UrlHash> outdated_in_mesh;
  /// Keys that must not come back as a copy, while the other members of the mesh are being purged.
  ExpiringTable<UrlHash> lately_purged;
  /// URLs whose slices did not fit together, so that ranges of them go upstream as the client asks.
  ExpiringTable<UrlHash> unsliceable;
  /// Digests for which wrong bytes have come, so that the next try goes to the origin.
  ExpiringTable<UrlHash> corrupt_elsewhere;
  /// The sizes of bodies that have lately been served in slices. So their origins are known to serve ranges too.
  ExpiringTable<UrlHash, std::uint64_t> body_sizes;
  /// URLs whose origins have sent an object that was already stored from elsewhere, by `proof_key` (entitlement.h).
  ExpiringTable<std::string> proven_sources;
  /// Keys of which the next members of the mesh have a copy, with what that holds for (copier.cpp).
  ExpiringTable<UrlHash, std::uint64_t> copied{65'536};
  /// Tags of which the next cache has lately been told, with what they name.
  ExpiringTable<UrlHash> told_names;
  /// Stored URLs for which the origin says 404 or 410, with when it first did.
  ExpiringTable<UrlHash, Instant> removed;
  /// URLs that look like names, and for which a HEAD gives no digest.
  ExpiringTable<UrlHash> unnamed;
  /// Names that stand for one object for anyone, and for another for some client.
  ExpiringTable<UrlHash> personal_names;
  /// URLs that clients with a login ask for, and whose copy for anyone has lately been renewed.
  ExpiringTable<UrlHash> copied_for_anyone;
  /// Digests that a client is about to ask for in many ranges at once.
  ExpiringTable<UrlHash> read_in_parts{1024};
  /// Pages whose rewritten form a mirror is storing just now.
  ExpiringTable<UrlHash> being_rewritten{1024};
};

}  // namespace translucent::cache
