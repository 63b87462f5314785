// What the store's tiers have in common.
#pragma once

#include "cache/body/body.h"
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

/// How much of an object a look-up is for.
enum class LookUpDepth {
  any_head,  ///< Of the latest variant that is not for one client alone, whatever the request.
  head,
  body,
};

/// More variants of one URL push out the oldest.
inline constexpr std::size_t max_variants = 32;

/// A response on its way into a store. If it goes without a commit, it is discarded.
class StoreWrite {
 public:
  virtual ~StoreWrite() = default;

  virtual void append(const Chunk& chunk) = 0;
  /// The store has run out of room, or failed. What it had taken stays readable.
  virtual bool has_failed() const = 0;
  /// The disk has so much to write that the next chunk should wait until the write's waker hears from it.
  virtual bool is_behind() const { return false; }
  /// What the store has taken so far. It may lag behind what was appended.
  virtual std::shared_ptr<const Body> body() const = 0;
  /// Makes it findable, in place of any earlier response for its variant and of any slices of its URL. If that fails,
  /// they stay, unless they are of another version.
  virtual void commit() = 0;

  /// For before the commit. The new key has to be for the same URL (key.h).
  virtual void change_key(const std::string& /*key*/) {}
};

}  // namespace translucent::cache
