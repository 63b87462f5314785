// The head of a stored response. It never changes, and the store and all replies share it. A validation makes a new
// one.
#pragma once

#include <memory>
#include <string>

#include "cache/http/identity.h"
#include "cache/policy/response.h"

namespace translucent::cache {

/// Who vouches for the bytes of an https response.
enum class Source : std::uint8_t {
  unrecorded,  ///< It is an http response, or from a store of the first release.
  origin,      ///< Over verified TLS.
  keyed_link,
  clear,   ///< Another cache in clear, or a redirect to http.
  digest,  ///< They have been checked against it, so their source does not matter.
};

struct Provenance {
  /// A random number for the body that the head came with, and any later head keeps. It ties the two on disk.
  std::uint64_t body_id = 0;
  /// It came from this host's loopback, so only clients on loopback may see it.
  bool is_local = false;
  Source source = Source::unrecorded;
  /// For an object with a digest: the URL by which it was fetched.
  std::string url;
  /// It must not go into the bucket: it is from loopback, a --mesh-private site or an upstream login, it is a pack,
  /// or its body once came in clear.
  bool stays_in_this_cache = false;
  /// A hash of the host and path that redirects have led to, or 0. No store records it.
  std::uint64_t link_id = 0;

  /// Whether it may be served under an https name with no word from the origin.
  bool is_believed(bool trusts_clear) const {
    return source != Source::unrecorded && (source != Source::clear || trusts_clear);
  }
};

/// A response's head, ready to send to any number of clients.
struct Head : policy::Response {
  /// The status line and the header lines, with this cache in Via. Cache-Status, Age and the framing differ from one
  /// reply to the next, and are left out.
  std::string wire;
  /// The members of Cache-Status. The last is this cache's, and each reply gives it its own parameters.
  std::string cache_status;
  Provenance provenance;

  static std::shared_ptr<const Head> make(policy::Response response, const http::Identity& identity,
                                          Provenance provenance = {});

  /// Whether the two are certain to hold bytes of one body.
  bool has_body_of(const Head& other) const;
};

}  // namespace translucent::cache
