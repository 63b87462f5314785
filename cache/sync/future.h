// The one that asks and the one that delivers share a future, so the first may stop waiting and go.
#pragma once

#include <atomic>
#include <optional>

#include "cache/sync/wake.h"

namespace translucent::cache {

/// A value that another thread or task delivers, once.
template <class Value>
class Future {
 public:
  explicit Future(Waker waker) : waker_{std::move(waker)} {}

  void deliver(Value value) {
    value_ = std::move(value);
    is_ready_ = true;
    waker_->wake();
  }

  /// Null until it is delivered.
  Value* get() { return is_ready_ ? &*value_ : nullptr; }

 private:
  Waker waker_;
  std::optional<Value> value_;
  std::atomic<bool> is_ready_ = false;
};

template <class Value>
using SharedFuture = std::shared_ptr<Future<Value>>;

}  // namespace translucent::cache
