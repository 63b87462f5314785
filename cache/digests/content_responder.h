// Answers each request that has a `ContentName`. It finds the digest where the URL does not spell one, and leaves the
// rest to `Objects`. docs/reference/digests.md tells the same from outside.
#pragma once

#include "cache/digests/names.h"
#include "cache/digests/objects.h"

namespace translucent::cache {

/// One for each worker. It owns the parts of this folder that a worker has one of.
class ContentResponder {
 public:
  ContentResponder(const Executor& executor, const CachingSettings& settings, const http::Identity& identity,
                   CacheState& cache, DigestState& state, Subrequests& plain, Backoff& corrupt_caches,
                   Counters& counters);

  Task<Reply> answer(std::shared_ptr<const Request> request);

  /// For a push, or any other request that is only passed on.
  Task<std::shared_ptr<const Request>> logged_in(std::shared_ptr<const Request> request) {
    return origin_.logged_in(std::move(request));
  }

 private:
  Task<Reply> answer_ping(std::shared_ptr<const Request> request);
  Task<Reply> answer_list(std::shared_ptr<const Request> request);
  Task<Reply> answer_name(std::shared_ptr<const Request> request);
  Task<Reply> ask_for_name(const Request& request, Audience audience);
  Task<Reply> answer_named(std::shared_ptr<const Request> request, NamedObject named, Audience audience,
                           const Reply& word);
  /// Nothing unless the name was stored lately enough, and the object can be had.
  Task<std::optional<Reply>> answer_from_stored_name(std::shared_ptr<const Request> request);
  Task<Reply> answer_without_digest(std::shared_ptr<const Request> request, Audience audience);
  Reply labelled(Reply reply, const NamedObject& named, const Request& request) const;
  void store_name(const Request& request, const NamedObject& named, bool is_local);

  Subrequests& plain_;
  OriginClient origin_;
  ObjectSources sources_;
  ObjectFetcher fetcher_;
  Objects objects_;
};

/// The digest that a URL spells, or that the origin last gave for it.
Task<std::optional<Digest>> known_digest_of(Executor executor, Store& store, http::Url url);

}  // namespace translucent::cache
