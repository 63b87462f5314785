// A body on disk, in blocks that each have a checksum (body_layout.h). The checksum is seeded with the body's id and
// the block's number, so a block from another file or another place fails it too.
//
// Every read that may touch the disk is checked. What such a read has left in the page cache (checked_range.h) may be
// sent from there again with no check and no copy. body_stream.cpp chooses between the two.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <span>

#include "cache/body/body.h"
#include "cache/store/body_layout.h"
#include "cache/store/disk/checked_range.h"
#include "cache/store/disk/direct_reader.h"
#include "cache/store/memory_store.h"
#include "cache/sync/job_queue.h"

namespace translucent::cache {

struct ReadFault {
  http::ByteRange range;
  /// Why the disk did not give the bytes. It is 0 if they are damaged or missing, which alone is there to stay.
  int code = 0;
};

class BodyFile final : public Body, public std::enable_shared_from_this<BodyFile> {
 public:
  static constexpr std::uint64_t block_size = BodyLayout::block_size;
  /// What a stream holds at a time when memory is short.
  static constexpr std::uint64_t small_buffer_size = block_size / 4;
  static constexpr Duration usual_timeout = 10s;

  /// Streams read on the threads of `readers`. `memory` pays for their buffers. One that is polled after it has waited
  /// for `timeout` is lost.
  BodyFile(std::uint64_t body_id, JobQueue& readers, MemoryStore& memory, Duration timeout = usual_timeout,
           BodyLayout layout = BodyLayout{})
      : body_id_{body_id}, layout_{layout}, readers_{readers}, memory_{memory}, timeout_{timeout} {}
  ~BodyFile() override;

  // These wait for the disk, or belong to the one thread that does.

  /// `file` holds a whole body of `size` bytes, or is empty and is to be appended to. `on_fault` is called, on any
  /// thread, if a read fails. Without `checked`, every read is checked.
  void attach(Descriptor file, std::uint64_t size, std::function<void(ReadFault)> on_fault = {},
              std::shared_ptr<CheckedRange> checked = nullptr);
  /// Says that the file will grow to `file_size`. Writing into room that it already has costs a third less.
  void preallocate(std::uint64_t file_size);
  /// Whole blocks, however they are cut, unless they end the body. False, with errno set, if they were not all written.
  bool append(std::span<const std::string_view> pieces, bool is_last);
  /// Null if it fails.
  Chunk read(http::ByteRange range) const;
  /// The same for whole blocks from `start` on.
  bool read_blocks(std::uint64_t start, std::span<char> blocks) const;
  /// The same for the whole body, before anyone else has it. `direct` gets the first try.
  bool read_all(std::span<char> body, DirectReader& direct) const;

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  bool append_within_run(std::vector<std::string_view> pieces, std::uint64_t size, bool is_last);
  bool read_within_run(std::uint64_t start, std::span<char> blocks) const;
  bool are_intact(std::uint64_t start, std::span<const char> blocks, std::string_view checksums) const;
  /// Fills `checksums` from the block at `start` on, unless they are in the file.
  bool copy_unwritten_checksums(std::uint64_t start, std::span<char> checksums) const;

  // These two never wait, and need `checked_`.
  /// `range` is within one run. If any of it is missing, it no longer counts as checked.
  bool is_cached(http::ByteRange range) const;
  bool is_unchanged() const;

  const std::uint64_t body_id_;
  const BodyLayout layout_;
  JobQueue& readers_;
  MemoryStore& memory_;
  const Duration timeout_;
  Descriptor file_;
  std::function<void(ReadFault)> on_fault_;
  std::shared_ptr<CheckedRange> checked_;
  std::atomic<std::uint64_t> size_ = 0;
  std::uint64_t preallocated_ = 0;

  mutable std::mutex checksums_mutex_;
  std::string unwritten_checksums_;            ///< Of the run that is being appended to.
  std::uint64_t open_run_start_ = UINT64_MAX;  ///< Where that begins in the body.
};

}  // namespace translucent::cache
