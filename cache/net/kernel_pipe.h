#pragma once

#include <functional>
#include <memory>

#include "cache/net/transport.h"

namespace translucent::cache {

/// A pipe(7), through which pages go to a socket with no copy. None of its calls waits.
class KernelPipe {
 public:
  class Pool;
  /// It goes back to its pool, unless bytes are left in it.
  using Lease = std::unique_ptr<KernelPipe, std::function<void(KernelPipe*)>>;

  std::size_t size() const { return size_; }

  /// These two are for an empty pipe. The memory must not change afterwards: see `Pages`.
  Attempt fill_from(std::string_view memory);
  Attempt fill_from(const Socket& socket);
  /// With `has_more`, a last packet that is not full waits for what follows.
  Attempt drain_to(const Socket& socket, bool has_more);

 private:
  KernelPipe() = default;

  Descriptor read_end_;
  Descriptor write_end_;
  std::size_t size_ = 0;
};

/// A thread's pipes. Each takes two descriptors, and the kernel limits their size for each user, so they are few, and
/// are held only while they have bytes. The pool and its pipes go with the last connection that has used it.
class KernelPipe::Pool {
 public:
  static std::shared_ptr<Pool> of_this_thread();

  /// Null if there is none to be had, and the caller has to copy. The pool must outlive it.
  Lease take();

 private:
  std::vector<std::unique_ptr<KernelPipe>> idle_;
  std::size_t leased_ = 0;
  Instant next_try_;  ///< After the kernel has refused one.
};

}  // namespace translucent::cache
