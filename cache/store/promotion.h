// A body from the bucket on its way into memory and onto a disk.
//
// All who read it whole share one read of the bucket, through a `BodyPipe`, as they would share a fetch. It has no task
// of its own: whichever reader runs out of bytes moves the next ones. So it goes at the pace of the fastest reader, the
// others read what has been stored, and it ends unfinished when the last one leaves.
#pragma once

#include "cache/body/pipe.h"
#include "cache/store/tiered_write.h"

namespace translucent::cache {

class Store::Promotion final : public Body, public std::enable_shared_from_this<Promotion> {
 public:
  Promotion(Store& store, std::string key, Object remote);

  std::uint64_t size() const override { return remote_.body->size(); }
  bool is_remote() const override { return true; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Reader;
  class WaitingReaders;

  /// Null if the body is not being stored.
  std::unique_ptr<BodyStream> join();
  /// False if there are none yet, and `waker` hears when to try again.
  bool move_next_bytes(const Waker& waker);
  bool waits_for_disk();
  void stop_storing();

  Store& store_;
  const std::string key_;
  const Object remote_;
  const std::shared_ptr<BodyPipe> pipe_ = std::make_shared<BodyPipe>();
  const std::shared_ptr<WaitingReaders> waiting_;
  std::atomic<bool> has_broken_off_ = false;

  std::mutex mutex_;
  bool has_begun_ = false;
  std::unique_ptr<BodyStream> source_;
  std::optional<TieredWrite> write_;
  std::optional<Instant> waiting_since_;
};

}  // namespace translucent::cache
