#include "cache/formats/links.h"

#include <re2/re2.h>

#include <array>

namespace translucent::formats {
namespace {

/// No match of the patterns below is longer.
constexpr std::size_t longest_match = 320;

// The groups are what stands before the link's path, and the authority in that. In JSON a slash may be escaped. What
// follows the first slash tells a path from the start of an authority.
const RE2& pattern_for(Links links, bool is_json) {
  static const RE2 html{R"((?i)\shref\s{0,8}=\s{0,8}["']?((?:(?:https:)?//([\w.:-]{1,259}))?)/[^/])", RE2::Latin1};
  static const RE2 json{R"re("url"\s{0,8}:\s{0,8}"((?:(?:https:)?\\?/\\?/([\w.:-]{1,259}))?)\\?/[^/\\])re",
                        RE2::Latin1};
  static const RE2 download_base{R"re("dl"\s{0,8}:\s{0,8}"(https:\\?/\\?/([\w.:-]{1,259}))["/\\])re", RE2::Latin1};
  return links == Links::download_base ? download_base : is_json ? json : html;
}

}  // namespace

LinkRewriter::LinkRewriter(Links links, bool is_json, Replace replace)
    : pattern_{pattern_for(links, is_json)}, replace_{std::move(replace)} {}

void LinkRewriter::pass(std::string_view bytes, bool is_last, std::string& out) {
  pending_ += bytes;
  // A match that starts before this is whole, and no earlier one can yet appear.
  const std::size_t settled = is_last ? pending_.size() : pending_.size() - std::min(pending_.size(), longest_match);
  const auto offset_of = [this](const re2::StringPiece& piece) {
    return static_cast<std::size_t>(piece.data() - pending_.data());
  };

  std::size_t done = 0;
  for (std::array<re2::StringPiece, 3> groups;
       pattern_.Match(pending_, done, pending_.size(), RE2::UNANCHORED, groups.data(), groups.size());) {
    const auto& [whole, start, authority] = groups;
    if (offset_of(whole) >= settled) break;
    out.append(pending_, done, offset_of(start) - done);
    out += replace_({authority.data(), authority.size()}).value_or(std::string{start});
    done = offset_of(start) + start.size();
  }
  if (done < settled) out.append(pending_, done, settled - done);
  pending_.erase(0, std::max(done, settled));
}

}  // namespace translucent::formats
