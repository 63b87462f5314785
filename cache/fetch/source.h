// What feeds a relay: one response, whose body goes on by another way if its first way breaks.
//
//   open ──> take ──> receive ──> take ... ──> is_done
//
// response_source.cpp brings a response by HTTP's rules, and object_source.cpp the bytes that a digest names.
// checked_source.cpp is a filter on either, and no body with a digest passes it by. pack_source.cpp is one for git.
#pragma once

#include "cache/body/resume_joiner.h"
#include "cache/fetch/part_finder.h"
#include "cache/fetch/storing.h"
#include "cache/net/buffer_budget.h"
#include "cache/upstream/redirect_follower.h"

namespace translucent::cache {

/// What one worker's fetches use.
struct Fetcher {
  Executor executor;
  const CachingSettings& settings;
  const http::Identity& identity;
  CacheState& state;
  UpstreamClient& upstream;
  Purger& purger;
  PartFinder& parts;
  Counters& counters;
  const BufferBudget& buffers = BufferBudget::of(executor);
};

/// What a relay shares with its source. Both run in one task, which sleeps on `waiter`.
struct FetchContext {
  const Fetcher& fetcher;
  std::shared_ptr<Transfer> transfer;
  std::shared_ptr<Waiter> waiter;
  /// The stored response to validate or replace, until the head has come.
  Object stale;
  FetchControl control;
  /// The origin or a cache has begun to answer.
  bool has_response = false;
  /// Why the bytes that have come must not be stored after all.
  NotStored not_stored = NotStored::none;

  const Request& request() const { return transfer->request(); }
};

class FetchSource {
 public:
  virtual ~FetchSource() = default;

  /// The result's `is_stored` says only that it may be.
  virtual Task<FetchOutcome> open() = 0;
  /// The body bytes that have come, if any.
  virtual Chunk take() = 0;
  /// Waits for more. False if the rest will never come.
  virtual Task<bool> receive() = 0;
  /// Whether all of the body has been taken.
  virtual bool is_done() const = 0;
  /// Ends a wait for the body.
  virtual void abort() = 0;
};

/// A source that reads from a server, and joins the rest of a broken body to its start.
class UpstreamSource : public FetchSource {
 public:
  Chunk take() override;
  Task<bool> receive() override;
  bool is_done() const final { return is_done_; }
  void abort() final;

  /// Whether its bytes would be passed on if they had no digest.
  virtual bool is_believed() const { return true; }
  /// Hears whether they have their digest. True if they have not, and `open` would now bring others.
  virtual bool note_check(bool matches);
  /// True if `open` would now ask the origin, where it has asked a cache.
  virtual bool avoid_caches() { return false; }

 protected:
  explicit UpstreamSource(FetchContext& fetch) : fetch_{fetch}, fetcher_{fetch.fetcher} {}

  /// Puts a response with the bytes from `received_` on in `exchange_`. Returns how many it has before those.
  virtual Task<std::optional<std::uint64_t>> ask_for_rest() = 0;

  /// Of `exchange_`, which `follower` has brought.
  UpstreamInfo upstream_info(const RedirectFollower& follower, std::uint64_t body_id) const;
  void begin_body(std::optional<std::uint64_t> length);
  /// For the body that `follower` has brought, and that has broken. True if other caches are worth asking for its rest.
  Task<bool> prepare_to_resume(RedirectFollower& follower);

  FetchContext& fetch_;
  const Fetcher& fetcher_;
  std::unique_ptr<UpstreamExchange> exchange_;
  ResumeJoiner joiner_;
  std::optional<std::uint64_t> length_;
  std::uint64_t received_ = 0;
  bool is_broken_ = false;

 private:
  bool is_done_ = false;
  bool has_retried_live_cache_ = false;
};

/// `upload` is the request's body, if there is one.
std::unique_ptr<UpstreamSource> response_source(FetchContext& fetch, std::shared_ptr<BodyStream> upload);
std::unique_ptr<UpstreamSource> object_source(FetchContext& fetch);
std::unique_ptr<FetchSource> pack_source(FetchContext& fetch, std::unique_ptr<UpstreamSource> source);
std::unique_ptr<FetchSource> checked_source(FetchContext& fetch, std::unique_ptr<UpstreamSource> source);

}  // namespace translucent::cache
