// Brings one object that a digest names into a transfer and into the store. Like a `Fetch`, it is a task of its own,
// and knows no client.
//
//   find_partial ──> ask a cache, or the origin ──┬─> publish_refusal      no object has come
//                            ^                    ├─> take_small ──┐       checked before any byte leaves
//                            └── a cache's were wrong ─────────────┘
//                                                 └─> take_large ──> relay ──> the rest from the origin ... ──> finish
//
// The last bytes of a large one are held back until the digest matches, so no reader ever completes wrong bytes. What
// has come of one that is cut is stored apart, and the next fetch starts from there.
#pragma once

#include "cache/digests/digest_check.h"
#include "cache/digests/sources.h"
#include "cache/net/waiter.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {

/// Up to this size, an object is checked whole before any of it is sent.
inline constexpr std::uint64_t largest_small_object = 256 << 10;

/// What one worker's fetches of objects use.
struct ObjectFetcher {
  Executor executor;
  const CachingSettings& settings;
  const http::Identity& identity;
  CacheState& state;
  ObjectSources& sources;
  JobQueue& hashers;
  Counters& counters;
};

class ObjectFetch {
 public:
  static Task<> run(std::unique_ptr<ObjectFetch> fetch);

  /// The transfer's request has the object's key in the store.
  ObjectFetch(const ObjectFetcher& fetcher, std::shared_ptr<Transfer> transfer, Audience audience);
  /// However it ends, nobody is left waiting.
  ~ObjectFetch();

 private:
  enum class Ending { complete, cut, too_long, unwanted };

  Task<> find_partial();
  /// False if the origin should be asked instead.
  Task<bool> take(Reply reply);
  Task<bool> take_small(Reply reply, std::string bytes, bool is_whole);
  Task<> take_large(Reply reply, std::string first_bytes);
  Task<> publish_refusal(Reply reply);
  /// `stream` gives the object from `offset` on.
  Task<Ending> relay(BodyStream& stream, std::uint64_t offset);
  Task<Ending> relay_rest();
  Task<> finish(Ending ending);
  Task<bool> is_wanted();
  Task<bool> matches_digest();

  FetchedHead begin_object(const Reply& reply, std::string_view type);
  void pass_on(const Chunk& chunk);
  void stop_storing(NotStored reason);
  void keep_partial();
  /// Whether bytes that do not match are still passed on, as they would be with no cache.
  bool tolerates_mismatch() const;
  Problem mismatch() const;
  std::uint64_t partial_size() const { return partial_ ? partial_->size() : 0; }

  const ObjectFetcher& fetcher_;
  Store& store_;
  std::shared_ptr<Transfer> transfer_;
  const Request& request_;
  const formats::ContentName& content_;
  const Audience audience_;
  std::shared_ptr<Waiter> waiter_;

  std::optional<std::uint64_t> size_;
  std::shared_ptr<const Body> partial_;
  std::optional<IpAddress> sending_cache_;
  bool is_believed_ = false;
  std::shared_ptr<DigestCheck> check_;
  std::unique_ptr<StoreWrite> store_write_;
  std::uint64_t received_ = 0;
  Chunk held_back_;
  bool is_abandoned_ = false;
};

}  // namespace translucent::cache
