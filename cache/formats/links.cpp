#include "cache/formats/links.h"

#include <re2/re2.h>

#include <array>
#include <map>

#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::formats {
namespace {

const RE2& compiled(const LinkSyntax& syntax) {
  static const auto patterns = [] {
    std::map<const LinkSyntax*, RE2> all;
    for (const KnownShape& known : known_shapes()) {
      for (const Links* links : {known.shape.links, known.shape.links_for_others}) {
        if (links == Links::none) continue;
        for (const LinkSyntax& each : links->syntaxes) all.try_emplace(&each, std::string{each.pattern}, RE2::Latin1);
      }
    }
    return all;
  }();
  return patterns.at(&syntax);
}

}  // namespace

const LinkSyntax* syntax_for(const Links& links, std::string_view content_type) {
  const std::string type = to_lower(content_type);
  const auto found = std::ranges::find_if(
      links.syntaxes, [&](const LinkSyntax& syntax) { return type.find(syntax.type) != std::string::npos; });
  return found == links.syntaxes.end() ? nullptr : &*found;
}

LinkRewriter::LinkRewriter(const LinkSyntax& syntax, Replace replace)
    : pattern_{compiled(syntax)}, replace_{std::move(replace)} {}

void LinkRewriter::pass(std::string_view bytes, bool is_last, std::string& out) {
  pending_ += bytes;
  // A match that starts before this is whole, and no earlier one can yet appear.
  const std::size_t settled =
      is_last ? pending_.size() : pending_.size() - std::min(pending_.size(), LinkSyntax::longest_match);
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
