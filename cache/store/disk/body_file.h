// A body on disk: blocks of 64 KiB, each followed by a checksum. The checksum is seeded with the body's id and the
// block's number, so a block from another file or another place fails it too. No byte is served unchecked.
#pragma once

#include <atomic>
#include <functional>
#include <optional>

#include "cache/body/body.h"
#include "cache/store/disk/job_queue.h"
#include "cache/store/memory_store.h"
#include "common/clock.h"
#include "common/descriptor.h"

namespace translucent::cache {

class BodyFile final : public Body, public std::enable_shared_from_this<BodyFile> {
 public:
  static constexpr std::uint64_t block_size = 65'536;
  /// What a stream holds at a time when memory is short.
  static constexpr std::uint64_t small_buffer_size = block_size / 4;

  static std::uint64_t file_size_for(std::uint64_t body_size);

  /// Streams read on the threads of `readers`. `memory` pays for their buffers. One that is polled after it has waited
  /// for `timeout` is lost.
  BodyFile(std::uint64_t body_id, JobQueue& readers, MemoryStore& memory, Duration timeout = 10s)
      : body_id_{body_id}, readers_{readers}, memory_{memory}, timeout_{timeout} {}
  ~BodyFile() override;

  // These wait for the disk, or belong to the one thread that does.

  /// `file` holds `size` bytes of body so far. `on_damage` is called, on any thread, if a block fails its check.
  void attach(Descriptor file, std::uint64_t size, std::function<void()> on_damage = {});
  /// Whole blocks, unless they end the body. False, with errno set, if they were not all written.
  bool append(std::string_view bytes);
  /// Nothing if it is damaged.
  std::optional<std::string> read(http::ByteRange range) const;

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  std::uint64_t checksum_of(std::string_view block, std::uint64_t number) const;

  const std::uint64_t body_id_;
  JobQueue& readers_;
  MemoryStore& memory_;
  const Duration timeout_;
  Descriptor file_;
  std::function<void()> on_damage_;
  std::atomic<std::uint64_t> size_ = 0;
};

}  // namespace translucent::cache
