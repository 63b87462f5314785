#pragma once

#include <string>
#include <vector>

namespace translucent::cli {

/// A hierarchy, as boxes and arrows.
struct Drawing {
  enum class Kind { cache, router, origins, unseen };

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

  std::vector<Box> boxes;
  std::vector<Arrow> arrows;

  std::string to_svg() const;
  std::string to_dot() const;
};

}  // namespace translucent::cli
