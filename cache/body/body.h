// Bodies, wherever their bytes are: in memory, on disk or still on their way.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "cache/body/chunk.h"
#include "cache/http/range.h"
#include "cache/sync/wake.h"

namespace translucent::cache {

inline std::size_t size_of(std::span<const std::string_view> pieces) {
  std::size_t size = 0;
  for (const auto piece : pieces) size += piece.size();
  return size;
}

/// What follows the bytes that a stream has just given.
enum class Flow {
  more,     ///< Poll again.
  waiting,  ///< Poll again when woken, and now and then, so that the stream can give up.
  end,
  broken,  ///< The rest will never come.
  lost,    ///< This stream cannot give the rest, but the origin could.
};

/// Bytes that the kernel can send from where they lie, with no copy.
struct Extent {
  std::size_t size = 0;
  /// In `Pages` that have been lent, or else null, and they are in `file`.
  const char* memory = nullptr;
  int file = -1;
  std::uint64_t offset = 0;
};

/// One reader's way through a body.
class BodyStream {
 public:
  virtual ~BodyStream() = default;

  /// Appends the bytes that are at hand to `pieces`, where they stay valid until the next call. Never blocks.
  virtual Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) = 0;

  /// Some of the bytes that the last poll gave, to keep beyond the next.
  virtual Chunk keep(std::string_view bytes) const { return Chunk::copy_of(bytes); }

  /// The next bytes, if they can be sent at once with no copy. Otherwise `poll` gives them, and it always gives the
  /// end.
  virtual std::optional<Extent> next_extent() { return std::nullopt; }
  /// The first `size` bytes of that extent have been sent.
  virtual void advance(std::size_t /*size*/) {}
};

/// Bytes that can be read in any order, from any thread.
class Body {
 public:
  virtual ~Body() = default;

  /// It grows while the body is being stored.
  virtual std::uint64_t size() const = 0;
  /// Whether it is a `MemoryBody`.
  virtual bool is_in_memory() const { return false; }
  /// Whether it is read over a network, and may break off through no fault in it.
  virtual bool is_remote() const { return false; }
  /// `range` is within `size()`. The stream keeps the body alive.
  virtual std::unique_ptr<BodyStream> open(http::ByteRange range) const = 0;
};

}  // namespace translucent::cache
