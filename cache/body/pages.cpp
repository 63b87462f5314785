#include "cache/body/pages.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <new>

#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr std::size_t huge_page_size = 2 * mebibyte;

std::size_t page_size() {
  static const auto size = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return size;
}

/// A mapping of its own, since the advice would stay on the allocator's memory. Huge pages cost far less to fill and
/// send.
void* map_huge_pages(std::size_t size, Pages::Filling filling) {
  void* const start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return nullptr;
  madvise(start, size, MADV_HUGEPAGE);
  if (filling == Pages::Filling::gradual) madvise(start, huge_page_size, MADV_NOHUGEPAGE);
  return start;
}

}  // namespace

std::size_t Pages::footprint_of(std::size_t size) {
  return (size + page_size() - 1) / page_size() * page_size();
}

Pages::Pages(std::size_t size, Filling filling) {
  const std::size_t footprint = footprint_of(size);
  void* const start =
      footprint >= huge_page_size ? map_huge_pages(footprint, filling) : aligned_alloc(page_size(), footprint);
  if (start == nullptr) throw std::bad_alloc{};
  bytes_ = {static_cast<char*>(start), size};
}

Pages::~Pages() {
  const std::size_t footprint = footprint_of(bytes_.size());
  if (footprint >= huge_page_size) {
    munmap(bytes_.data(), footprint);
  } else if (!was_lent_ || madvise(bytes_.data(), footprint, MADV_DONTNEED) == 0) {
    free(bytes_.data());
  }
}

std::size_t Pages::footprint_at(std::size_t filled) const {
  const std::size_t whole = footprint_of(bytes_.size());
  // The allocator's pages may all be resident already.
  if (whole < huge_page_size) return whole;
  if (filled <= huge_page_size) return footprint_of(filled);
  return std::min((filled + huge_page_size - 1) / huge_page_size * huge_page_size, whole);
}

const char* Pages::lend() const {
  if (!was_lent_) was_lent_ = true;
  return bytes_.data();
}

}  // namespace translucent::cache
