#include "cache/admin/advice.h"

#include <fmt/format.h>

#include "cache/store/disk/disk_set.h"
#include "cache/store/store.h"
#include "common/formats/shapes.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// As one word that has no quotes, and starts no comment.
std::string literal(std::string_view text) {
  std::string pattern;
  for (const char c : text) {
    const bool is_plain =
        is_letter(c) || is_digit(c) || std::string_view{"/:-_%~=&@,"}.find(c) != std::string_view::npos;
    pattern += is_plain   ? std::string(1, c)
               : c == '.' ? "\\."
                          : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
  }
  return pattern;
}

std::string more_room(const Store& store) {
  std::uint64_t largest = 0;
  for (const DiskStore* disk : store.disks().all()) largest = std::max(largest, disk->size());
  return store.disks().all().empty() ? "cache-dir = /var/cache/translucent"
                                     : fmt::format("disk-size = {}G", 2 * (largest + gibibyte - 1) / gibibyte);
}

}  // namespace

Advice advice_on(NotStored reason, const std::string& host, std::string_view url, const Store& store) {
  const std::string pattern =
      url.empty() ? fmt::format("^https?://{}[:/]", literal(host)) : "^" + literal(cut(url, '?').first);
  const auto freshness = [&](std::string_view flags) {
    // A repository sends all its packages alike.
    if (const auto* const known = formats::shape_of(url);
        known != nullptr && known->shape.kind == formats::FileKind::by_version) {
      const std::string_view name = url.substr(url.rfind('/') + 1);
      return fmt::format("freshness = ^{}[^?]*{}$ 30d 100% 365d override package{}",
                         literal(url.substr(0, url.size() - name.size())),
                         literal(name.substr(std::min(name.rfind('.'), name.size()))), flags);
    }
    return fmt::format("freshness = {} 1h 20% 1d override{}", pattern, flags);
  };
  switch (reason) {
    case NotStored::none: break;
    case NotStored::tunnelled:
      return {"it passed through a tunnel, which the cache opens only with --decrypt and --authority",
              "decrypt = " + host};
    case NotStored::host_not_named:
      return {
          "its client, built on GnuTLS or rustls, accepts only a host that the authority names, so the tunnel stayed "
          "closed; make a new authority that lists this host too"};
    case NotStored::links_past_mirror:
      return {
          "by mirror path, a client other than npm takes packages from the URLs in the metadata, past the cache; start "
          "it with 'translucent run'",
          "decrypt = " + host};
    case NotStored::xet: return {"the hub's client gets a file of over 50 GB only by Xet, from other hosts"};
    case NotStored::method: return {"only the responses to GET are stored"};
    case NotStored::never_store: return {"--never-store or --never-store-url matches it; remove that line"};
    case NotStored::client_says_no_store: return {"the client sent Cache-Control: no-store"};
    case NotStored::credentials: return {"the request had credentials, so the response may be personal"};
    case NotStored::store_private: return {"it is private, and --store-private keeps it out", "store-private = true"};
    case NotStored::no_version:
      return {"it needs a login, and the origin has named no version of it, by a digest, an ETag or a Last-Modified"};
    case NotStored::git:
      return {"of git's answers, only the packs of clones and of first fetches are stored, in protocol version 2"};
    case NotStored::bad_pack: return {"git's reply ended in an error, or its pack did not match its checksum"};
    case NotStored::status: return {"the origin answered with a status that is not stored"};
    case NotStored::protocol_answer: return {"of a registry's answers, only manifests and blobs are stored"};
    case NotStored::redirect: return {"the origin answered with a redirect", "follow-redirects = " + pattern};
    case NotStored::range: return {"it was a range that cannot be joined to others"};
    case NotStored::block_page: return {"a web page came in place of a package, as from a filter or a login portal"};
    case NotStored::origin_says_no_store:
      return {"the origin sent Cache-Control: no-store", freshness(" ignore-no-store ignore-no-cache")};
    case NotStored::origin_says_private:
      return {"the origin sent Cache-Control: private", freshness(" ignore-private ignore-no-cache")};
    case NotStored::origin_says_no_cache:
      return {"the origin sent Cache-Control: no-cache, with no ETag or Last-Modified", freshness(" ignore-no-cache")};
    case NotStored::varies_by_anything: return {"the origin sent Vary: *"};
    case NotStored::sets_cookie: return {"it set a cookie and had no lifetime, so it may be personal"};
    case NotStored::no_lifetime: return {"the origin gave it no lifetime, and no ETag or Last-Modified", freshness("")};
    case NotStored::over_size_limit: return {"it is larger than --max-object-size", "max-object-size = none"};
    case NotStored::too_large:
      return {"it is too large for the store, or the disk had no room or did not keep up", more_room(store)};
    case NotStored::kept_by_mesh: return {"another member of the mesh keeps it", "mesh-private = " + host};
    case NotStored::wrong_digest: return {"its bytes did not match its digest"};
    case NotStored::cut_short: return {"its download broke off, or its client left"};
    case NotStored::unreachable: return {"the cache could not get it"};
    case NotStored::offline: return {"the cache is --offline, and no other cache gave it", "offline = false"};
    case NotStored::unknown_issuer:
      return {"no trusted authority has signed the origin's certificate; a private one has to be named",
              "ca-file = FILE"};
    case NotStored::certificate: return {"the origin's certificate is out of date, for another name, or otherwise bad"};
    case NotStored::evicted: return {"it was stored, and then evicted to make room", more_room(store)};
    case NotStored::purged: return {"it was purged, or a request that changes it was sent"};
  }
  return {};
}

}  // namespace translucent::cache
