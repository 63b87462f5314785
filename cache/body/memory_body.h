// Bodies in memory, and what they cost. The store and each open stream share a body, so it stays readable after it is
// evicted, and counts against the budget until the last of them lets go.
#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <utility>

#include "cache/body/body.h"
#include "cache/body/pages.h"

namespace translucent::cache {

/// A share of a memory budget, given back when it goes.
class Reservation {
 public:
  using Account = std::shared_ptr<std::atomic<std::uint64_t>>;

  explicit Reservation(Account account = nullptr) : account_{std::move(account)} {}
  Reservation(const Reservation&) = delete;
  ~Reservation() { release(); }

  static Account new_account() { return std::make_shared<std::atomic<std::uint64_t>>(0); }

  std::uint64_t bytes() const { return bytes_; }
  void add(std::uint64_t bytes) {
    *account_ += bytes;
    bytes_ += bytes;
  }
  /// Unless the account would then be over `limit`.
  bool add_within(std::uint64_t limit, std::uint64_t bytes) {
    for (std::uint64_t used = *account_; used + bytes <= limit;) {
      if (!account_->compare_exchange_weak(used, used + bytes)) continue;
      bytes_ += bytes;
      return true;
    }
    return false;
  }
  void release() {
    if (bytes_ > 0) *account_ -= std::exchange(bytes_, 0);
  }

 private:
  Account account_;
  std::uint64_t bytes_ = 0;
};

/// A large body of known length lies in one run of pages, from which the kernel can send it. Any other is the chunks in
/// which it arrived. One thread may append while others read.
class MemoryBody final : public Body, public std::enable_shared_from_this<MemoryBody> {
 public:
  /// What a body of that length takes, apart from a little for each chunk.
  static std::uint64_t footprint_of(std::uint64_t length);

  /// If `length` is given, no more than that may be appended.
  explicit MemoryBody(Reservation::Account account = nullptr, std::optional<std::uint64_t> length = {});

  static std::shared_ptr<const Body> of(std::string text);

  bool lies_in_pages() const { return pages_.has_value(); }
  /// What such a body takes when `size` bytes have been appended.
  std::uint64_t footprint_at(std::uint64_t size) const { return pages_.value().footprint_at(size); }
  /// Returns the bytes as they are kept, which keep the whole body alive.
  Chunk append(const Chunk& chunk);
  /// For an empty body that lies in pages, in place of appending. False if `write` says that it has not filled them.
  bool fill(const std::function<bool(std::span<char>)>& write);
  /// The body pays for itself until its last reader lets go, so slow readers cannot push memory past the budget.
  Reservation& reservation() { return reservation_; }
  const Reservation& reservation() const { return reservation_; }
  /// An empty share of a second account, which lasts as long as the body.
  Reservation& count_also_in(Reservation::Account account) { return second_reservation_.emplace(std::move(account)); }

  std::uint64_t size() const override { return size_; }
  bool is_in_memory() const override { return true; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class ChunkStream;
  class PageStream;

  struct Piece {
    std::uint64_t end;
    Chunk chunk;
  };

  std::optional<Pages> pages_;
  mutable std::atomic<unsigned> readers_so_far_ = 0;
  mutable std::mutex mutex_;
  std::vector<Piece> pieces_;
  std::atomic<std::uint64_t> size_ = 0;
  Reservation reservation_;
  std::optional<Reservation> second_reservation_;
};

}  // namespace translucent::cache
