#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <vector>

namespace translucent::cache {

/// Any thread puts values in, with no lock, and one takes all of them at a time, in the order in which they came.
template <class Value>
class Mailbox {
 public:
  ~Mailbox() { take_all(); }

  /// True if the box was empty.
  bool put(Value value) {
    auto* const letter = new Letter{std::move(value)};
    Letter* earlier = newest_;
    do {
      letter->earlier = earlier;
    } while (!newest_.compare_exchange_weak(earlier, letter));
    return earlier == nullptr;
  }

  std::vector<Value> take_all() {
    std::vector<Value> values;
    for (std::unique_ptr<Letter> letter{newest_.exchange(nullptr)}; letter; letter.reset(letter->earlier)) {
      values.push_back(std::move(letter->value));
    }
    std::ranges::reverse(values);
    return values;
  }

 private:
  struct Letter {
    Value value;
    Letter* earlier = nullptr;
  };

  std::atomic<Letter*> newest_ = nullptr;
};

}  // namespace translucent::cache
