#include "common/formats/projects.h"

#include <re2/re2.h>

#include <array>
#include <map>

#include "common/formats/catalog.h"
#include "common/text.h"

namespace translucent::formats {
namespace {

const RE2& compiled_project_pattern(std::string_view pattern) {
  static const auto patterns = [] {
    std::map<std::string_view, RE2> all;
    for (const Format* format : known_formats()) {
      for (const auto each : {format->projects.of_file, format->projects.of_index})
        all.try_emplace(each, std::string{each}, RE2::Latin1);
    }
    return all;
  }();
  return patterns.at(pattern);
}

std::optional<std::string> project_in(std::string_view url, std::string_view pattern) {
  const std::string path = percent_decoded(cut(url, '?').first);
  std::array<re2::StringPiece, 3> groups;
  if (pattern.empty() ||
      !compiled_project_pattern(pattern).Match(path, 0, path.size(), RE2::UNANCHORED, groups.data(), groups.size()))
    return std::nullopt;
  const std::string name = to_lower(std::string{groups[1]} + std::string{groups[2]});
  // Indexes and file names differ in how they spell these.
  std::string project;
  for (const auto word : split(name, "-_.")) project.append(project.empty() ? "" : "-").append(word);
  return project;
}

}  // namespace

std::optional<std::string> project_of_file(const Format& format, std::string_view url) {
  return project_in(url, format.projects.of_file);
}

std::optional<std::string> project_of_index(const Format& format, std::string_view url) {
  return project_in(url, format.projects.of_index);
}

}  // namespace translucent::formats
