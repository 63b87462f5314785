// Where the bytes and checksums of a body lie in its file.
//
// A body is cut into blocks, and each block has a checksum. A run of blocks is followed by the checksums of that run:
//
//   | block | block | ... | sum sum ... | block | block | ... | sum sum ... |
//
// Store format 1 had runs of one block. Now they are long, so that blocks begin on pages, as the kernel needs to send
// them cheaply.
#pragma once

#include <algorithm>
#include <cstdint>

namespace translucent::cache {

class BodyLayout {
 public:
  static constexpr std::uint64_t block_size = 65'536;
  static constexpr std::uint64_t checksum_size = 8;

  static constexpr BodyLayout of_format_1() { return BodyLayout{1}; }
  /// The checksums of such a run fill one block.
  constexpr explicit BodyLayout(std::uint64_t blocks_per_run = block_size / checksum_size)
      : run_size_{blocks_per_run * block_size} {}

  static constexpr std::uint64_t blocks_in(std::uint64_t size) { return (size + block_size - 1) / block_size; }
  /// In any layout.
  static constexpr std::uint64_t file_size_for(std::uint64_t size) { return size + blocks_in(size) * checksum_size; }

  // `byte` is an offset in the body.
  constexpr std::uint64_t run_start(std::uint64_t byte) const { return byte / run_size_ * run_size_; }
  constexpr std::uint64_t run_end(std::uint64_t byte, std::uint64_t body_size = UINT64_MAX) const {
    return std::min(run_start(byte) + run_size_, body_size);
  }
  constexpr std::uint64_t place_of(std::uint64_t byte) const {
    return byte + run_start(byte) / block_size * checksum_size;
  }
  constexpr std::uint64_t place_of_checksum(std::uint64_t byte, std::uint64_t body_size) const {
    return run_end(byte, body_size) + byte / block_size * checksum_size;
  }

  bool operator==(const BodyLayout&) const = default;

 private:
  std::uint64_t run_size_;
};

}  // namespace translucent::cache
