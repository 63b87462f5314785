#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <vector>

namespace translucent::cache {

/// Any thread puts values in, with no lock, and one takes all of them at a time, in the order in which they came.
template <class Value>
class MpscQueue {
 public:
  ~MpscQueue() { take_all(); }

  /// True if the queue was empty.
  bool put(Value value) {
    auto* const node = new Node{std::move(value)};
    Node* earlier = newest_;
    do {
      node->earlier = earlier;
    } while (!newest_.compare_exchange_weak(earlier, node));
    return earlier == nullptr;
  }

  std::vector<Value> take_all() {
    std::vector<Value> values;
    for (std::unique_ptr<Node> node{newest_.exchange(nullptr)}; node; node.reset(node->earlier)) {
      values.push_back(std::move(node->value));
    }
    std::ranges::reverse(values);
    return values;
  }

 private:
  struct Node {
    Value value;
    Node* earlier = nullptr;
  };

  std::atomic<Node*> newest_ = nullptr;
};

}  // namespace translucent::cache
