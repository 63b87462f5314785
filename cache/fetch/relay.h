// Carries one response from its source into a transfer and, if it may be kept, into the store. Every fetch is one
// relay.
//
//   open ──> publish_head ──> relay_body: is_wanted, receive, pass_on ... ──> finish_storing
//
// A relay knows no client. It is a task of its own, so it outlives any of them. A whole response is fetched as fast as
// the store takes it, and any other at the pace of its fastest reader. A part is stored in slices as it passes.
#pragma once

#include "cache/fetch/source.h"
#include "cache/fetch/unattended.h"
#include "cache/store/slice_write.h"
#include "cache/sync/scoped_count.h"

namespace translucent::cache {

class Relay {
 public:
  /// `stale` is the stored response to validate or replace, and `upload` the request's body, if there is one.
  static void start(const Fetcher& fetcher, std::shared_ptr<Transfer> transfer, Object stale,
                    std::shared_ptr<BodyStream> upload);

  Relay(FetchContext fetch, std::shared_ptr<BodyStream> upload);
  /// However it ends, nobody is left waiting.
  ~Relay();

 private:
  static Task<> run(std::unique_ptr<Relay> relay);

  void publish_head();
  Task<> relay_body();
  Task<> finish_storing();

  void update_hints(const FetchedHead& fetched) const;
  void begin_storing(const StorePlan& plan);
  void stop_storing(NotStored reason);
  /// For `explain`.
  void note_outcome(NotStored reason) const;
  void pass_on();
  void store(const Chunk& chunk);
  /// Waits until more of the body is wanted. False if it never will be.
  Task<bool> is_wanted();
  bool has_reached_stop() const;
  UnattendedWatch::Progress progress() const;

  FetchContext fetch_;
  CacheState& state_;
  Transfer& transfer_;
  const Request& request_;
  ScopedCount running_;
  std::unique_ptr<FetchSource> source_;
  UnattendedWatch watch_;
  FetchedHead fetched_;

  std::unique_ptr<StoreWrite> store_write_;
  SliceWrite* slices_ = nullptr;  ///< `store_write_`, if that is of a part.
  std::uint64_t received_ = 0;
  /// The part ends in the middle of a slice because the rest is stored or on its way.
  bool meets_other_part_ = false;
  bool is_kept_ = false;  ///< Its readers can have the whole body from the store.
  bool outdates_stale_ = false;
  bool is_other_version_ = false;
};

}  // namespace translucent::cache
