#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/descriptor.h"
#include "common/result.h"

namespace translucent::cache {

/// An array of 64-bit words that any thread may change with no lock, and that can be kept in a file. It starts with
/// zeros, which take no memory until they are changed. The file has the words as the machine does, and no checksum.
class WordTable {
 public:
  /// What one file has of the table. Empty if it has nothing.
  using Saved = std::vector<std::uint32_t>;

  /// `count` is a power of two, and 512 at least.
  explicit WordTable(std::size_t count);
  WordTable(const WordTable&) = delete;
  ~WordTable();

  std::size_t size() const { return count_; }
  std::uint64_t get(std::size_t index) const { return word(index).load(std::memory_order_relaxed); }
  /// False if the word is no longer `expected`.
  bool replace(std::size_t index, std::uint64_t expected, std::uint64_t value);
  void add_bits(std::size_t index, std::uint64_t bits);
  void clear();

  /// Adds the bits of a file, which may be of a table of another size. False if it had none.
  Result<bool> load(const Descriptor& file);
  bool has_changed_since(const Saved& saved) const;
  /// Writes the pages that have changed. False, with errno set, if it fails.
  bool save(const Descriptor& file, Saved& saved) const;

 private:
  static constexpr std::size_t words_per_page = 512;

  std::atomic_ref<std::uint64_t> word(std::size_t index) const { return std::atomic_ref{words_[index]}; }

  const std::size_t count_;
  std::uint64_t* const words_;
  std::vector<std::atomic<std::uint32_t>> changes_;  ///< By page.
};

}  // namespace translucent::cache
