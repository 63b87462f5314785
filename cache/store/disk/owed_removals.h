// What should have left the disk, and may not have. None of it is served meanwhile.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <functional>
#include <map>
#include <mutex>
#include <set>
#include <vector>

namespace translucent::cache {

class IndexWriter;

/// The removals that the disk has failed, by their URL's hash. Only the changing thread adds or settles them.
class OwedRemovals {
 public:
  using Removal = std::function<void(IndexWriter&)>;

  std::size_t size() const { return size_; }

  bool has(std::uint64_t url_hash) const {
    if (size_ == 0) return false;
    const std::scoped_lock lock{mutex_};
    return removals_.contains(url_hash);
  }

  void add(std::uint64_t url_hash, Removal removal) {
    const std::scoped_lock lock{mutex_};
    removals_.emplace(url_hash, std::move(removal));
    ++size_;
  }

  std::set<std::uint64_t> urls() const {
    std::set<std::uint64_t> hashes;
    for (const auto& owed : removals_) hashes.insert(owed.first);
    return hashes;
  }

  /// One that throws is still owed.
  void settle(std::uint64_t url_hash, IndexWriter& writer) {
    for (auto owed = removals_.find(url_hash); owed != removals_.end(); owed = removals_.find(url_hash)) {
      owed->second(writer);
      const std::scoped_lock lock{mutex_};
      removals_.erase(owed);
      --size_;
    }
  }

 private:
  mutable std::mutex mutex_;
  std::multimap<std::uint64_t, Removal> removals_;
  std::atomic<std::size_t> size_ = 0;
};

/// The hashes of keys whose removal found the disk's queue full. It is a Bloom filter, so it takes any number in 4 MiB.
/// With 200,000 of them, it takes one other key in three million for theirs. Safe on any thread.
class CondemnedKeys {
 public:
  /// How many have been added.
  std::uint64_t count() const { return count_; }

  void add(std::uint64_t hash) {
    const std::scoped_lock lock{mutex_};
    bits_.resize(bit_count);
    for (const int turn : turns) bits_[std::rotl(hash, turn) % bit_count] = true;
    ++count_;
  }

  bool has(std::uint64_t hash) const {
    if (count_ == 0) return false;
    const std::scoped_lock lock{mutex_};
    return count_ > 0 && std::ranges::all_of(turns, [&](int turn) { return bits_[std::rotl(hash, turn) % bit_count]; });
  }

  /// Unless more have come since there were `count`.
  void clear(std::uint64_t count) {
    const std::scoped_lock lock{mutex_};
    if (count_.compare_exchange_strong(count, 0)) std::vector<bool>{}.swap(bits_);
  }

 private:
  static constexpr std::size_t bit_count = 1 << 25;
  static constexpr std::array turns{0, 16, 32, 48};

  mutable std::mutex mutex_;
  std::vector<bool> bits_;
  std::atomic<std::uint64_t> count_ = 0;
};

}  // namespace translucent::cache
