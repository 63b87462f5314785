#include "cache/store/disk/direct_reader.h"

#include <fcntl.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>

#include "cache/store/disk/page_cache.h"

namespace translucent::cache {
namespace {

/// Smaller bodies gain little.
constexpr std::size_t smallest_direct_read = 256 * kibibyte;
constexpr std::size_t direct_buffer_size = mebibyte;
/// With fewer, the disk would idle.
constexpr std::size_t fewest_direct_buffers = 4;
constexpr std::size_t most_direct_buffers = 64;
/// A direct read moves whole sectors, and few disks have larger ones.
constexpr std::size_t sector_size = 4 * kibibyte;

std::uint64_t machine_memory() {
  return static_cast<std::uint64_t>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
}

ssize_t read_past_page_cache(const Descriptor& file, std::span<const iovec> parts) {
  const int flags = fcntl(file.get(), F_GETFL);
  if (fcntl(file.get(), F_SETFL, flags | O_DIRECT) != 0) return -1;
  const ssize_t size = preadv(file.get(), parts.data(), static_cast<int>(parts.size()), 0);
  fcntl(file.get(), F_SETFL, flags);
  return size;
}

}  // namespace

DirectReader::DirectReader(MemoryStore& memory)
    : memory_{memory},
      buffer_count_{std::min<std::size_t>(memory.capacity() / 16 / direct_buffer_size, most_direct_buffers)},
      recent_{machine_memory()},
      reservation_{memory.account()} {}

DirectReader::Buffer DirectReader::take_buffer() {
  std::unique_lock lock{mutex_};
  if (!pages_) {
    if (!memory_.reserve_for_reader(reservation_, buffer_count_ * direct_buffer_size)) return nullptr;
    const std::span<char> all = pages_.emplace(buffer_count_ * direct_buffer_size).bytes();
    for (std::size_t number = 0; number < buffer_count_; ++number)
      free_buffers_.push_back(&all[number * direct_buffer_size]);
  }
  buffer_returned_.wait(lock, [this] { return !free_buffers_.empty(); });
  char* const taken = free_buffers_.back();
  free_buffers_.pop_back();
  return {taken, [this](char* returned) {
            const std::scoped_lock again{mutex_};
            free_buffers_.push_back(returned);
            buffer_returned_.notify_one();
          }};
}

bool DirectReader::read(const Descriptor& file, std::uint64_t body_id, std::span<char> body,
                        std::span<char> checksums) {
  if (buffer_count_ < fewest_direct_buffers) return false;
  if (body.size() < smallest_direct_read || body.size() > direct_buffer_size) return false;
  if (is_in_page_cache(file, {0, body.size()}) || !can_watch_page_cache_of(file)) return false;
  if (!recent_.add(body_id)) return false;
  const Buffer buffer = take_buffer();
  if (!buffer) return false;

  // The body's whole sectors go into the buffer, and its odd end and the checksums beside it.
  const std::size_t odd_end = body.size() % sector_size;
  const std::size_t in_buffer = body.size() - odd_end;
  alignas(sector_size) std::array<char, 2 * sector_size> rest;
  const std::array<iovec, 2> parts{{{buffer.get(), in_buffer}, {rest.data(), rest.size()}}};
  if (read_past_page_cache(file, parts) != ssize(body) + ssize(checksums)) return false;

  std::copy_n(buffer.get(), in_buffer, body.data());
  std::copy_n(rest.data(), odd_end, body.data() + in_buffer);
  std::copy_n(rest.data() + odd_end, checksums.size(), checksums.data());
  return true;
}

}  // namespace translucent::cache
