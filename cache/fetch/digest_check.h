// Hashing is slower than a fast network, so it has threads of its own, and a worker only queues the bytes.
#pragma once

#include <deque>
#include <mutex>

#include "cache/body/body.h"
#include "cache/sync/job_queue.h"
#include "common/formats/digest.h"

namespace translucent::cache {

class DigestHash;

/// Finds out whether some bytes have a digest. One task feeds it, and is woken as the hashing goes on.
class DigestCheck : public std::enable_shared_from_this<DigestCheck> {
 public:
  DigestCheck(Digest expected, JobQueue& threads, Waker waker);
  ~DigestCheck();

  void add(Chunk chunk);
  /// Whether its task should wait. While memory `is_short`, it should for any backlog.
  bool is_behind(bool is_short) const;
  /// Whether all that was added has the digest. Nothing until that has been hashed. No more may be added then.
  std::optional<bool> verdict();

 private:
  void take_turn();

  const Digest expected_;
  JobQueue& threads_;
  const Waker waker_;
  const std::unique_ptr<DigestHash> hash_;
  mutable std::mutex mutex_;
  std::deque<Chunk> queue_;
  std::uint64_t backlog_ = 0;  ///< With the chunks that are being hashed.
};

/// `stream`, which breaks before its last byte unless its bytes have `digest`. It hashes on its reader's thread, so it
/// is for the few bodies that are not known to be checked.
std::unique_ptr<BodyStream> checked_stream(std::unique_ptr<BodyStream> stream, std::optional<std::uint64_t> length,
                                           Digest digest, std::function<void()> on_mismatch);

}  // namespace translucent::cache
