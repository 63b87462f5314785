// How code that has no event loop of its own, on any thread, tells a waiting task to look again.
#pragma once

#include <memory>
#include <vector>

namespace translucent::cache {

class Wakeable {
 public:
  virtual ~Wakeable() = default;

  /// Never blocks and never calls back, so it is safe under a lock. A needless call does no harm.
  virtual void wake() = 0;
};

using Waker = std::shared_ptr<Wakeable>;

/// For a caller that will not wait.
inline Waker nobody() {
  struct Nobody final : Wakeable {
    void wake() override {}
  };
  return std::make_shared<Nobody>();
}

/// The tasks that wait for one thing. Its owner's lock guards it.
class WaitList {
 public:
  void add(const Waker& waker) {
    if (wakers_.empty() || wakers_.back() != waker) wakers_.push_back(waker);
  }

  void wake_all() {
    for (const Waker& waker : wakers_) waker->wake();
    wakers_.clear();
  }

 private:
  std::vector<Waker> wakers_;
};

}  // namespace translucent::cache
