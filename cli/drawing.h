#pragma once

#include <string>
#include <vector>

namespace translucent::cli {

/// A hierarchy, as boxes and arrows.
struct Drawing {
  enum class Kind { cache, router, origins, unseen, owner };

  struct Box {
    Kind kind = Kind::cache;
    std::string title;
    std::string note;
  };

  struct Arrow {
    std::size_t from = 0;
    std::size_t to = 0;
    std::string label;
    /// Its width follows this. Without it, the arrow is dashed.
    std::uint64_t bytes = 0;
  };

  /// Boxes that stand together in a frame. A box is in one frame at most.
  struct Frame {
    std::vector<std::size_t> boxes;
    std::string label;
  };

  std::vector<Box> boxes;
  std::vector<Arrow> arrows;
  std::vector<Frame> frames;

  /// It leaves out the arrows inside a frame, of which there may be one for each pair of boxes.
  std::string to_svg() const;
  std::string to_dot() const;
};

}  // namespace translucent::cli
