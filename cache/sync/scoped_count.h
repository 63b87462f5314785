#pragma once

#include <atomic>
#include <cstddef>

namespace translucent::cache {

/// One in `count` for as long as it lives.
class ScopedCount {
 public:
  explicit ScopedCount(std::atomic<std::size_t>& count) : count_{count} { ++count_; }
  ScopedCount(const ScopedCount&) = delete;
  ~ScopedCount() { --count_; }

 private:
  std::atomic<std::size_t>& count_;
};

}  // namespace translucent::cache
