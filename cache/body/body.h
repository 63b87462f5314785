// Bodies, wherever their bytes are: in memory, on disk or still on their way.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "cache/http/range.h"
#include "cache/sync/wake.h"

namespace translucent::cache {

/// A piece of a body, shared without copying by the store and all who read it.
using Chunk = std::shared_ptr<const std::string>;

/// What follows the bytes that a stream has just given.
enum class Flow {
  more,     ///< Poll again.
  waiting,  ///< Poll again when woken, and now and then, so that the stream can give up.
  end,
  broken,  ///< The rest will never come.
  lost,    ///< This stream cannot give the rest, but the origin could.
};

/// One reader's way through a body.
class BodyStream {
 public:
  virtual ~BodyStream() = default;

  /// Appends the bytes that are at hand to `pieces`, where they stay valid until the next call. Never blocks.
  virtual Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) = 0;
};

/// Bytes that can be read in any order, from any thread.
class Body {
 public:
  virtual ~Body() = default;

  /// It grows while the body is being stored.
  virtual std::uint64_t size() const = 0;
  /// `range` is within `size()`. The stream keeps the body alive.
  virtual std::unique_ptr<BodyStream> open(http::ByteRange range) const = 0;
};

}  // namespace translucent::cache
