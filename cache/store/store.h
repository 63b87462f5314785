// What every store offers. All of it may be called from any thread, and none of it waits for a disk.
#pragma once

#include <optional>

#include "cache/store/body.h"
#include "cache/store/head.h"

namespace translucent::cache {

/// A whole response. It stays readable while it is held, even if the store has dropped it.
struct Object {
  std::shared_ptr<const Head> head;
  std::shared_ptr<const Body> body;

  explicit operator bool() const { return head != nullptr; }
};

struct Found {
  Object object;
  bool has_other_variants = false;
};

/// A response on its way into a store. If it goes without a commit, it is discarded.
class Draft {
 public:
  virtual ~Draft() = default;

  virtual void append(const Chunk& chunk) = 0;
  /// The store has run out of room, or failed. What it had taken stays readable.
  virtual bool has_failed() const = 0;
  /// What the store has taken so far.
  virtual std::shared_ptr<const Body> body() const = 0;
  /// Makes it findable, in place of any earlier response for its variant. Does nothing after a failure.
  virtual void commit() = 0;
};

class Store {
 public:
  virtual ~Store() = default;

  /// The latest response under `key` whose variant suits `request`.
  virtual Found find(const std::string& key, const http::Fields& request) = 0;

  /// Null if the store cannot take a body of that length.
  virtual std::unique_ptr<Draft> begin(const std::string& key, std::shared_ptr<const Head> head,
                                       std::optional<std::uint64_t> length) = 0;

  /// Gives a body from this store a new head.
  virtual void update(const std::string& key, const Object& object) = 0;

  /// Removes every variant.
  virtual void erase(const std::string& key) = 0;
};

}  // namespace translucent::cache
