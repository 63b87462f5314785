// Reads cold bodies past the page cache (O_DIRECT), which spares the kernel finding and clearing new pages for each.
// Nothing is kept for a next time, so a body that soon comes from the disk again is left to an ordinary read.
//
// The disk writes into buffers of huge pages. A virtual disk's queue has an entry for each run of pages, and one read
// into scattered pages would fill it. The buffers are taken from the memory budget when they are first needed.
#pragma once

#include <condition_variable>

#include "cache/body/memory_body.h"
#include "cache/store/disk/recent_reads.h"
#include "cache/store/memory_store.h"
#include "common/descriptor.h"

namespace translucent::cache {

/// For the threads that may wait for the disk.
class DirectReader {
 public:
  explicit DirectReader(MemoryStore& memory);

  /// For a file that is `body` and then `checksums`, and whose descriptor nobody else is using. False if an ordinary
  /// read has to do it: because that is better, or because this one failed.
  bool read(const Descriptor& file, std::uint64_t body_id, std::span<char> body, std::span<char> checksums);

 private:
  using Buffer = std::unique_ptr<char, std::function<void(char*)>>;

  /// Waits until one is free. Null if the budget has no room for them.
  Buffer take_buffer();

  MemoryStore& memory_;
  const std::size_t buffer_count_;
  RecentReads recent_;

  std::mutex mutex_;
  std::condition_variable buffer_returned_;
  Reservation reservation_;
  std::optional<Pages> pages_;
  std::vector<char*> free_buffers_;
};

}  // namespace translucent::cache
