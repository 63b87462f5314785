#pragma once

#include "cache/store/head.h"

namespace translucent::cache {

/// A response that has come whole for `key`. Even if it cannot be stored, it tells which stored ones are out of date.
struct Replacement {
  std::string key;
  std::shared_ptr<const Head> head;
  std::uint64_t size = 0;

  /// Whether something that is stored for the same URL would answer in its place, and is known to be another version.
  bool outdates(std::string_view stored_key, const policy::Response& stored, std::uint64_t stored_size) const;
};

}  // namespace translucent::cache
