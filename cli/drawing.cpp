#include "cli/drawing.h"

#include <fmt/format.h>

#include <array>
#include <cmath>
#include <map>
#include <numeric>
#include <set>

#include "cli/output.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

constexpr double box_width = 150;
constexpr double box_height = 46;
constexpr double column_pitch = 300;
constexpr double row_pitch = 84;
constexpr double margin = 30;
constexpr double frame_padding = 8;
constexpr double frame_head = 24;

std::string escaped(std::string_view text) {
  std::string safe;
  for (const char c : printable(text)) {
    safe += std::string_view{"<>&\"\\"}.find(c) == std::string_view::npos ? std::string(1, c)
                                                                          : fmt::format("&#{};", int{c});
  }
  return safe;
}

std::string_view colour_of(Drawing::Kind kind) {
  return std::array{"#d0ebff", "#fff3bf", "#d3f9d8", "#f1f3f5", "#ffd8a8"}.at(static_cast<std::size_t>(kind));
}

double width_of(const std::vector<Drawing::Arrow>& all, const Drawing::Arrow& arrow) {
  const std::uint64_t most = std::ranges::max(all, {}, &Drawing::Arrow::bytes).bytes.value_or(0);
  return 1 + (most == 0 ? 0 : 7 * std::sqrt(static_cast<double>(arrow.bytes.value_or(0)) / static_cast<double>(most)));
}

/// For each box, the first of its frame, or itself.
std::vector<std::size_t> leaders_of(const Drawing& drawing) {
  std::vector<std::size_t> leaders(drawing.boxes.size());
  std::iota(leaders.begin(), leaders.end(), 0);
  for (const Drawing::Frame& frame : drawing.frames) {
    for (const std::size_t box : frame.boxes) leaders[box] = frame.boxes.front();
  }
  return leaders;
}

/// Each box stands to the right of all that send it traffic, as far as siblings and loops allow. A frame moves as one.
std::vector<std::size_t> columns_of(Drawing drawing, const std::vector<std::size_t>& leaders) {
  for (Drawing::Arrow& arrow : drawing.arrows) arrow = {leaders[arrow.from], leaders[arrow.to]};
  std::vector<std::size_t> columns(drawing.boxes.size());
  std::vector<bool> is_on_path(columns.size());
  const auto push = [&](const auto& again, std::size_t box) -> void {
    is_on_path[box] = true;
    for (const Drawing::Arrow& arrow : drawing.arrows) {
      const bool is_step =
          arrow.from == box && drawing.boxes[box].kind != Drawing::Kind::router && !is_on_path[arrow.to];
      if (!is_step || columns[arrow.to] > columns[box] || columns[box] >= columns.size()) continue;
      columns[arrow.to] = columns[box] + 1;
      again(again, arrow.to);
    }
    is_on_path[box] = false;
  };
  for (std::size_t box = 0; box < columns.size(); ++box) push(push, box);
  for (const Drawing::Arrow& arrow : drawing.arrows) {
    if (drawing.boxes[arrow.from].kind == Drawing::Kind::router) {
      columns[arrow.from] = std::max<std::size_t>(columns[arrow.to], 1) - 1;
    }
  }
  for (std::size_t box = 0; box < columns.size(); ++box) columns[box] = columns[leaders[box]];
  // Loops may have left some empty.
  std::map<std::size_t, std::size_t> used;
  for (const std::size_t column : columns) used[column];
  for (std::size_t next = 0; auto& entry : used) entry.second = next++;
  for (std::size_t& column : columns) column = used[column];
  return columns;
}

using Point = std::pair<double, double>;

/// The upper left corner of each box.
std::vector<Point> corners_of(const Drawing& drawing, const std::vector<std::size_t>& leaders) {
  const std::vector<std::size_t> columns = columns_of(drawing, leaders);
  std::vector<std::size_t> order(columns.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t box) { return leaders[box]; });

  std::map<std::size_t, std::size_t> heights;
  std::vector<Point> corners(columns.size());
  for (const std::size_t box : order) {
    const std::size_t column = columns[box];
    // Columns are staggered, so that an arrow which skips one passes between its boxes.
    const double row = static_cast<double>(heights[column]++) + (column % 2 == 0 ? 0 : 0.5);
    corners[box] = {margin + static_cast<double>(column) * column_pitch, margin + row * row_pitch};
  }
  return corners;
}

/// Traffic into a frame points at the box in its middle.
std::vector<Drawing::Arrow> bundled(const Drawing& drawing, const std::vector<std::size_t>& leaders) {
  std::map<std::size_t, std::size_t> middles;
  for (const Drawing::Frame& frame : drawing.frames) middles[frame.boxes.front()] = frame.boxes[frame.boxes.size() / 2];
  std::vector<Drawing::Arrow> arrows;
  std::map<std::pair<std::size_t, std::size_t>, Drawing::Arrow> bundles;
  for (const Drawing::Arrow& arrow : drawing.arrows) {
    const auto middle = middles.find(leaders[arrow.to]);
    if (middle == middles.end() || !arrow.bytes) {
      arrows.push_back(arrow);
    } else if (leaders[arrow.from] != leaders[arrow.to]) {
      const Drawing::Arrow empty{arrow.from, middle->second, arrow.note, 0};
      *bundles.try_emplace({empty.from, empty.to}, empty).first->second.bytes += *arrow.bytes;
    }
  }
  for (const auto& [ends, bundle] : bundles) arrows.push_back(bundle);
  return arrows;
}

std::string svg_of(const Drawing::Frame& frame, const std::vector<Point>& corners) {
  const auto [top, bottom] = std::ranges::minmax(frame.boxes, {}, [&](std::size_t box) { return corners[box].second; });
  const auto [x, y] = corners[top];
  return fmt::format(
      R"(<rect x="{}" y="{}" width="{}" height="{}" rx="10" fill="#f8f9fa" stroke="#868e96" stroke-dasharray="6 3"/><text x="{}" y="{}" font-size="11">{}</text>)"
      "\n",
      x - frame_padding, y - frame_head, box_width + 2 * frame_padding,
      corners[bottom].second - y + box_height + frame_head + frame_padding, x + box_width / 2, y - frame_padding,
      escaped(frame.label));
}

}  // namespace

std::string Drawing::Arrow::label() const {
  return bytes ? fmt::format("{}, {}", note, human_size(*bytes)) : note;
}

std::string Drawing::to_svg() const {
  const std::vector<std::size_t> leaders = leaders_of(*this);
  const std::vector<Point> corners = corners_of(*this, leaders);
  Point size;
  for (const auto& [x, y] : corners) {
    size = {std::max(size.first, x + box_width + margin), std::max(size.second, y + box_height + margin)};
  }

  std::string lines;
  std::string labels;
  for (const Frame& frame : frames) lines += svg_of(frame, corners);
  const std::vector<Arrow> shown = bundled(*this, leaders);
  std::set<Point> label_places;
  for (const Arrow& arrow : shown) {
    const bool goes_right = corners[arrow.from].first < corners[arrow.to].first;
    const double x1 = corners[arrow.from].first + (goes_right ? box_width : 0);
    const bool ends_at_frame = arrow.bytes && std::ranges::count(leaders, leaders[arrow.to]) > 1;
    const double gap = ends_at_frame ? 9 + frame_padding : 9;
    const double x2 = corners[arrow.to].first + (goes_right ? -gap : box_width + gap);
    const double y1 = corners[arrow.from].second + box_height / 2;
    const double y2 = corners[arrow.to].second + box_height / 2;
    lines += fmt::format(
        R"svg(<path d="M{0} {1}C{4} {1} {4} {3} {2} {3}" fill="none" stroke="#74a9d8" stroke-width="{5:.1f}" stroke-dasharray="{6}" marker-end="url(#tip)"/>)svg"
        "\n",
        x1, y1, x2, y2, (x1 + x2) / 2, width_of(shown, arrow), arrow.bytes > 0 ? "none" : "4 3");
    Point place{(corners[arrow.from].first + corners[arrow.to].first + box_width) / 2,
                (y1 + y2) / 2 + (goes_right ? -6 : 14)};
    while (!label_places.insert(place).second) place.second += 14;
    labels += fmt::format(R"(<text x="{}" y="{}" font-size="11">{}</text>)"
                          "\n",
                          place.first, place.second, escaped(arrow.label()));
  }
  for (std::size_t i = 0; i < boxes.size(); ++i) {
    const auto [x, y] = corners[i];
    lines += fmt::format(R"(<rect x="{}" y="{}" width="{}" height="{}" rx="6" fill="{}" stroke="#495057"/>)"
                         "\n",
                         x, y, box_width, box_height, colour_of(boxes[i].kind));
    labels += fmt::format(
        R"(<text x="{0}" y="{1}" font-size="13" font-weight="bold">{2}</text><text x="{0}" y="{3}" font-size="11">{4}</text>)"
        "\n",
        x + box_width / 2, y + 19, escaped(boxes[i].title), y + 36, escaped(boxes[i].note));
  }
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" font-family="sans-serif" text-anchor="middle">
<marker id="tip" markerUnits="userSpaceOnUse" markerWidth="12" markerHeight="14" refX="2" refY="7" orient="auto"><path d="M0 0L11 7L0 14z" fill="#74a9d8"/></marker>
<rect width="100%" height="100%" fill="white"/>
{}{}</svg>
)",
      size.first, size.second, lines, labels);
}

std::string Drawing::to_dot() const {
  std::string text =
      "digraph hierarchy {\n  rankdir=LR\n  node [shape=box, style=\"filled,rounded\", fontname=sans]\n  edge "
      "[fontname=sans, fontsize=10]\n";
  for (std::size_t i = 0; i < boxes.size(); ++i) {
    text += fmt::format("  n{} [label=\"{}\\n{}\", fillcolor=\"{}\"]\n", i, escaped(boxes[i].title),
                        escaped(boxes[i].note), colour_of(boxes[i].kind));
  }
  for (const Frame& frame : frames) {
    text += fmt::format("  subgraph cluster_{} {{ label=\"{}\"; fontname=sans; style=dashed; n{} }}\n",
                        frame.boxes.front(), escaped(frame.label), fmt::join(frame.boxes, "; n"));
  }
  for (const Arrow& arrow : arrows) {
    text += fmt::format("  n{} -> n{} [label=\"{}\", penwidth={:.1f}, style={}]\n", arrow.from, arrow.to,
                        escaped(arrow.label()), width_of(arrows, arrow), arrow.bytes > 0 ? "solid" : "dashed");
  }
  return text + "}\n";
}

}  // namespace translucent::cli
