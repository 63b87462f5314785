#pragma once

#include <optional>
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
    std::string note;
    /// If it stands for traffic. Its width follows this, and without any, it is dashed.
    std::optional<std::uint64_t> bytes;

    std::string label() const;
  };

  /// Boxes that stand together in a frame. A box is in one frame at most.
  struct Frame {
    std::vector<std::size_t> boxes;
    std::string label;
  };

  std::vector<Box> boxes;
  std::vector<Arrow> arrows;
  std::vector<Frame> frames;

  /// A cache has traffic with every member of a mesh. So this joins its arrows to a frame, and leaves out those inside.
  std::string to_svg() const;
  std::string to_dot() const;
};

}  // namespace translucent::cli
