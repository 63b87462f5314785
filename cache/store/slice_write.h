// A part of a body on its way into the store. At any time it has one slice open, as a `StoreWrite` of its own.
#pragma once

#include "cache/store/store.h"

namespace translucent::cache {

/// Cuts the body of one 206 into slices (slice.h), and commits each as soon as its last byte has come.
class SliceWrite final : public StoreWrite {
 public:
  SliceWrite(Store& store, const http::Identity& identity, std::string url, std::shared_ptr<const Head> head,
             const http::ContentRange& part, Waker waker);

  void append(const Chunk& chunk) override;
  /// Only if the store has refused the first slice. A later one that fails is left out.
  bool has_failed() const override { return has_failed_; }
  bool is_behind() const override { return latest_ && latest_->is_behind(); }
  std::shared_ptr<const Body> body() const override { return nullptr; }
  void commit() override {}

  /// What the slice that is being written has, and what it lacks. Both are empty between two slices.
  http::ByteRange written() const { return {start_, offset_}; }
  http::ByteRange missing() const;

 private:
  void begin_slice();
  void commit_slice();

  Store& store_;
  const http::Identity& identity_;
  std::string url_;
  std::shared_ptr<const Head> head_;
  std::uint64_t body_size_;
  Waker waker_;
  std::uint64_t start_;
  std::uint64_t offset_;
  std::unique_ptr<StoreWrite> latest_;
  bool is_open_ = false;
  bool has_failed_ = false;
};

}  // namespace translucent::cache
