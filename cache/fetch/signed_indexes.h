// A distribution's indexes have to match the one that signs them, such as InRelease. A client that gets an old one
// from the store, and then a new one from the origin, or the other way round, fails its update. So what was done for
// the signing index decides what is done for its parts.
#pragma once

#include "cache/fetch/url_hints.h"
#include "cache/message/reply.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// Safe on any thread.
class SignedIndexes {
 public:
  enum class Advice {
    as_any_other,
    use_copy,     ///< The signing index came from the store, so the origin's part may be newer.
    await_origin  ///< The copy is from before the signing index that was last sent.
  };

  static bool covers(const Request& request);

  Advice advise(const Request& request, Instant now);
  void note_reply(const Request& request, const Reply& reply, Instant now);

 private:
  struct Signer {
    std::size_t version = 0;
    /// It was last sent from the store, with no word from the origin, so until then its parts are too.
    Instant stands_in_until;
  };

  std::optional<Signer> signer_of(const http::Url& part, Instant now);

  /// By directory.
  ExpiringTable<UrlHash, Signer> signers_{4096};
  /// By URL: the version of its signer when the origin last vouched for it.
  ExpiringTable<UrlHash, std::size_t> parts_;
};

}  // namespace translucent::cache
