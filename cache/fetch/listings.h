// What public manifests and indexes list. Anyone can read those, so the URL of an object that they list is no secret,
// and may go to a cache with no key although the origin has not been asked about that object.
#pragma once

#include "cache/message/request.h"
#include "cache/net/task.h"
#include "cache/store/store.h"
#include "cache/sync/expiring_table.h"
#include "common/formats/manifest.h"

namespace translucent::cache {

/// Safe on any thread.
class Listings {
 public:
  struct Entry {
    std::optional<std::uint64_t> size;
  };

  bool knows_manifest(const Digest& digest, Instant now) { return manifests_.has(digest.to_string(), now); }
  /// For one that is public.
  void note_manifest(const Digest& digest, const formats::Manifest& manifest, Instant now);
  /// For any response that is being stored.
  void note_page(const Request& request, const Head& page, Instant now);

  /// Whether a manifest lists that digest, in whichever repository.
  std::optional<Entry> find(const Digest& digest, Instant now) { return objects_.find(digest.to_string(), now); }
  /// Whether the stored page of its project links to the request's file.
  Task<bool> has_link_to(Executor executor, Store& store, const Request& request);

 private:
  struct Page {
    std::string key;
    http::Fields request;
  };

  ExpiringTable<std::string> manifests_{4096};
  ExpiringTable<std::string, Entry> objects_;
  /// By project.
  ExpiringTable<std::string, Page> pages_{4096};
};

}  // namespace translucent::cache
