#include "cache/store/word_table.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <bit>
#include <utility>

#include "common/error.h"

namespace translucent::cache {
namespace {

constexpr std::size_t word_size = sizeof(std::uint64_t);

std::uint64_t* map_zeros(std::size_t count) {
  void* const start = mmap(nullptr, count * word_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc{};
  return static_cast<std::uint64_t*>(start);
}

}  // namespace

WordTable::WordTable(std::size_t count) : count_{count}, words_{map_zeros(count)}, changes_(count / words_per_page) {}

WordTable::~WordTable() {
  munmap(words_, count_ * word_size);
}

bool WordTable::replace(std::size_t index, std::uint64_t expected, std::uint64_t value) {
  if (!word(index).compare_exchange_strong(expected, value)) return false;
  ++changes_[index / words_per_page];
  return true;
}

void WordTable::add_bits(std::size_t index, std::uint64_t bits) {
  if (bits != 0 && (word(index).fetch_or(bits) & bits) != bits) ++changes_[index / words_per_page];
}

void WordTable::clear() {
  for (std::size_t index = 0; index < count_; ++index) {
    if (const std::uint64_t value = get(index); value != 0) replace(index, value, 0);
  }
}

// An index is a hash modulo the size, so a word stands for all that are a multiple of the smaller size away.
Result<bool> WordTable::load(const Descriptor& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) return Error{errno_text()};
  const std::size_t count = static_cast<std::size_t>(status.st_size) / word_size;
  if (count < words_per_page || !std::has_single_bit(count)) return false;

  bool has_bits = false;
  std::array<std::uint64_t, words_per_page> page{};
  for (std::size_t first = 0; first < count; first += page.size()) {
    errno = EIO;  // What a short read means.
    if (pread(file.get(), page.data(), sizeof page, static_cast<off_t>(first * word_size)) != sizeof page)
      return Error{errno_text()};
    for (std::size_t i = 0; i < page.size(); ++i) {
      has_bits = has_bits || page[i] != 0;
      for (std::size_t index = (first + i) % count_; index < count_; index += count) add_bits(index, page[i]);
    }
  }
  return has_bits;
}

bool WordTable::has_changed_since(const Saved& saved) const {
  for (std::size_t page = 0; page < changes_.size(); ++page) {
    if (changes_[page] != (saved.empty() ? 0 : saved[page])) return true;
  }
  return false;
}

bool WordTable::save(const Descriptor& file, Saved& saved) const {
  if (saved.empty() && ftruncate(file.get(), static_cast<off_t>(count_ * word_size)) != 0) return false;
  saved.resize(changes_.size());
  std::array<std::uint64_t, words_per_page> words{};
  for (std::size_t page = 0; page < changes_.size(); ++page) {
    const std::uint32_t changes = changes_[page];
    if (changes == saved[page]) continue;
    for (std::size_t i = 0; i < words.size(); ++i) words[i] = get(page * words.size() + i);
    errno = ENOSPC;  // What a short write means.
    if (pwrite(file.get(), words.data(), sizeof words, static_cast<off_t>(page * sizeof words)) != sizeof words)
      return false;
    saved[page] = changes;
  }
  return true;
}

}  // namespace translucent::cache
