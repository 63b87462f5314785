// For a body that broke off, and is fetched again:
//
//   pass ... ──> expect_again ──> pass drops what is repeated ──> is_joined ──> pass ...
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "cache/body/running_hash.h"

namespace translucent::cache {

/// Joins a second response's body to what has come of the first, by dropping the bytes that come twice.
class ResumeJoiner {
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

  /// What is new in `bytes`, or nothing if the two bodies differ.
  std::optional<std::string_view> pass(std::string_view bytes) {
    if (const auto repeated = bytes.substr(0, left_); !repeated.empty()) {
      left_ -= repeated.size();
      if (again_) again_->add(repeated);
      if (left_ == 0 && again_ != first_) return std::nullopt;
      bytes.remove_prefix(repeated.size());
    }
    if (first_) first_->add(bytes);
    return bytes;
  }

 private:
  std::optional<RunningHash> first_;
  std::optional<RunningHash> again_;
  std::uint64_t left_ = 0;
};

}  // namespace translucent::cache
