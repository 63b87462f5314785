// Bodies in memory, and what they cost. The store and each open stream share a body, so it stays readable after it is
// evicted, and counts against the budget until the last of them lets go.
#pragma once

#include <atomic>
#include <mutex>

#include "cache/body/body.h"

namespace translucent::cache {

/// A share of a memory budget, given back when it goes.
class Reservation {
 public:
  using Account = std::shared_ptr<std::atomic<std::uint64_t>>;

  explicit Reservation(Account account = nullptr) : account_{std::move(account)} {}
  Reservation(const Reservation&) = delete;
  ~Reservation() {
    if (account_) *account_ -= bytes_;
  }

  std::uint64_t bytes() const { return bytes_; }
  void add(std::uint64_t bytes) {
    *account_ += bytes;
    bytes_ += bytes;
  }

 private:
  Account account_;
  std::uint64_t bytes_ = 0;
};

/// A body as the chunks in which it arrived. One thread may append while others read.
class MemoryBody final : public Body, public std::enable_shared_from_this<MemoryBody> {
 public:
  explicit MemoryBody(Reservation::Account account = nullptr) : reservation_{std::move(account)} {}

  static std::shared_ptr<const Body> of(std::string text);

  void append(Chunk chunk);
  /// The body pays for itself until its last reader lets go, so slow readers cannot push memory past the budget.
  Reservation& reservation() { return reservation_; }
  const Reservation& reservation() const { return reservation_; }

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  struct Piece {
    std::uint64_t end;
    Chunk chunk;
  };

  mutable std::mutex mutex_;
  std::vector<Piece> pieces_;
  std::atomic<std::uint64_t> size_ = 0;
  Reservation reservation_;
};

}  // namespace translucent::cache
