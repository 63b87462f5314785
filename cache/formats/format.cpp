#include "cache/formats/format.h"

#include <fmt/format.h>

#include <algorithm>

#include "common/error.h"

namespace translucent::formats {
namespace {

std::vector<Format> all_formats() {
  return {apt(), dnf(), pacman(), apk()};
}

/// As the operator would write it after a pattern in --freshness.
std::string_view lifetime_of(FileKind kind) {
  switch (kind) {
    case FileKind::by_hash: return "365d 0% 365d override immutable package";
    case FileKind::by_version: return "30d 100% 365d package";
    case FileKind::index: return "0 0% 0 override package";
  }
  return {};
}

}  // namespace

std::vector<policy::UrlRule> package_rules() {
  std::vector<UrlShape> shapes;
  for (const Format& format : all_formats()) shapes.insert(shapes.end(), format.shapes.begin(), format.shapes.end());
  std::ranges::stable_sort(shapes, {}, &UrlShape::kind);

  std::vector<policy::UrlRule> rules;
  rules.reserve(shapes.size());
  for (const auto& [kind, pattern] : shapes) {
    rules.push_back(valid(policy::UrlRule::parse(fmt::format("{} {}", pattern, lifetime_of(kind)))));
  }
  return rules;
}

}  // namespace translucent::formats
