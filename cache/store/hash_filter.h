#pragma once

#include <mutex>

#include "cache/store/word_table.h"

namespace translucent::cache {

/// A Bloom filter, which takes any number of hashes in 4 MiB. With 200,000 of them it takes one other hash in 250,000
/// for theirs, and with a million one in 3,000. Safe on any thread, and `has` takes no lock.
class HashFilter {
 public:
  /// It grows with each addition.
  std::uint64_t count() const { return count_; }

  bool has(std::uint64_t hash) const {
    return count_ > 0 && (words_.get(hash % word_count) & bits_of(hash)) == bits_of(hash);
  }

  void add(std::uint64_t hash) {
    const std::scoped_lock lock{mutex_};
    words_.add_bits(hash % word_count, bits_of(hash));
    ++count_;
  }

  void add_all(const HashFilter& other) {
    if (other.count_ == 0) return;
    const std::scoped_lock lock{mutex_};
    for (std::size_t index = 0; index < word_count; ++index) words_.add_bits(index, other.words_.get(index));
    ++count_;
  }

  /// Adds those of a file that `words` was saved to.
  Result<> load(const Descriptor& file) {
    const Result<bool> has_any = words_.load(file);
    if (has_any && *has_any) ++count_;
    return has_any ? Result<>{} : has_any.error();
  }

  /// Unless more have come since there were `count`.
  void clear(std::uint64_t count) {
    const std::scoped_lock lock{mutex_};
    if (count > 0 && count_.compare_exchange_strong(count, 0)) words_.clear();
  }

  const WordTable& words() const { return words_; }

 private:
  static constexpr int index_bits = 19;
  static constexpr std::size_t word_count = 1 << index_bits;

  /// Six in one word, so that an addition changes one page of a file.
  static std::uint64_t bits_of(std::uint64_t hash) {
    std::uint64_t bits = 0;
    for (int turn = 0; turn < 6; ++turn) bits |= std::uint64_t{1} << (hash >> (index_bits + 6 * turn)) % 64;
    return bits;
  }

  std::mutex mutex_;
  WordTable words_{word_count};
  std::atomic<std::uint64_t> count_ = 0;
};

}  // namespace translucent::cache
