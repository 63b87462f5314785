// Brings one response from upstream into a transfer and, if it may be kept, into the store.
//
// A fetch knows no client. It is a task of its own, so it outlives any of them, and runs through these states:
//
//   ask ──> confirm            a 304 for the stored response
//       ├─> switch_protocols   a 101
//       └─> publish_head ──> relay ──> resume ──> relay       resume: a next hop died in the middle of the body
//                                  └─> finish_storing
//
// storing.h decides what is asked and what is stored. A whole response is fetched as fast as the store takes it. A part
// is stored in slices as it passes, at the pace of its fastest reader.
#pragma once

#include "cache/body/resume_joiner.h"
#include "cache/fetch/part_finder.h"
#include "cache/fetch/storing.h"
#include "cache/store/slice_write.h"
#include "cache/sync/scoped_count.h"
#include "cache/upstream/redirect_follower.h"

namespace translucent::cache {

/// Starts one worker's fetches, and holds what they use.
class Fetcher {
 public:
  Fetcher(Executor executor, const CachingSettings& settings, const http::Identity& identity, CacheState& state,
          UpstreamClient& upstream, Purger& purger, PartFinder& parts, Counters& counters)
      : executor_{std::move(executor)},
        settings_{settings},
        identity_{identity},
        state_{state},
        upstream_{upstream},
        purger_{purger},
        parts_{parts},
        counters_{counters} {}

  /// `stale` is the stored response to validate or replace, and `upload` the request's body, if there is one.
  void start(std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload);

 private:
  friend class Fetch;

  Executor executor_;
  const CachingSettings& settings_;
  const http::Identity& identity_;
  CacheState& state_;
  UpstreamClient& upstream_;
  Purger& purger_;
  PartFinder& parts_;
  Counters& counters_;
};

class Fetch {
 public:
  static Task<> run(std::unique_ptr<Fetch> fetch);

  Fetch(Fetcher& fetcher, std::shared_ptr<Transfer> transfer, Object stale, std::shared_ptr<BodyStream> upload);
  /// However the fetch ends, nobody is left waiting.
  ~Fetch();

 private:
  Task<bool> ask(bool conditionally);
  void confirm();
  void switch_protocols();
  void publish_head();
  Task<> relay();
  Task<bool> resume();
  Task<> finish_storing();

  const http::Fields& asked_fields() const { return changed_fields_ ? *changed_fields_ : request_.head.fields; }
  UpstreamInfo upstream_info(std::uint64_t body_id) const;
  void update_hints(const FetchedHead& fetched) const;
  void begin_storing(const StorePlan& plan);
  void stop_storing(NotStored reason);
  /// For `explain`.
  void note_outcome(NotStored reason) const;
  /// False if the bytes that have come cannot be those of this body.
  bool pass_on_body();
  /// Waits until more of the body is wanted. False if it never will be.
  Task<bool> is_wanted();
  bool has_reached_stop() const;
  bool can_resume() const;

  Fetcher& fetcher_;
  CacheState& state_;
  ScopedCount running_;
  std::shared_ptr<Transfer> transfer_;
  const Request& request_;
  const std::string url_;
  Object stale_;
  RedirectFollower forwarder_;
  std::shared_ptr<Waiter> waiter_;

  /// What the origin is asked with, where that is not what the client sent.
  std::optional<http::Fields> changed_fields_;
  std::unique_ptr<UpstreamExchange> upstream_;
  FetchedHead fetched_;
  std::unique_ptr<StoreWrite> store_write_;
  SliceWrite* slices_ = nullptr;  ///< `store_write_`, if that is of a part.
  std::uint64_t received_ = 0;
  ResumeJoiner joiner_;
  unsigned resumptions_ = 0;
  bool is_reloading_ = false;
  bool is_broken_ = false;
  bool is_abandoned_ = false;
  /// The part ends in the middle of a slice because the rest is stored or on its way.
  bool meets_other_part_ = false;
  bool outdates_stale_ = false;
};

}  // namespace translucent::cache
