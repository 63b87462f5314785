#pragma once

#include <optional>

#include "cache/store/body.h"
#include "cache/store/digest.h"

namespace translucent::cache {

/// Joins a second response's body to what has come of the first, by dropping the bytes that come twice.
class Seam {
 public:
  /// For a body that no validator vouches for, before its first byte: what comes twice then has to be the same.
  void compare_bytes() { first_.emplace(); }
  bool compares_bytes() const { return first_.has_value(); }

  /// The next `count` bytes have come before. If bytes are compared, they are all that has.
  void expect_again(std::uint64_t count) {
    left_ = count;
    if (first_) again_.emplace();
  }
  bool is_joined() const { return left_ == 0; }

  /// What is new in `chunk`, or null if the two bodies differ.
  Chunk pass(Chunk chunk) {
    if (const auto repeated = std::string_view{*chunk}.substr(0, left_); !repeated.empty()) {
      left_ -= repeated.size();
      if (again_) again_->add(repeated);
      if (left_ == 0 && again_ != first_) return nullptr;
      chunk = std::make_shared<const std::string>(chunk->substr(repeated.size()));
    }
    if (first_) first_->add(*chunk);
    return chunk;
  }

 private:
  std::optional<Digest> first_;
  std::optional<Digest> again_;
  std::uint64_t left_ = 0;
};

}  // namespace translucent::cache
