// Rewrites the links in an index as it passes, so that a client of a mirror finds the files there too. It holds back
// only as much as one link's start can take, so a page of any size needs little memory.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "common/formats/format.h"

namespace re2 {
class RE2;
}

namespace translucent::formats {

/// Null if a page of this type has no such links.
const LinkSyntax* syntax_for(const Links& links, std::string_view content_type);

class LinkRewriter {
 public:
  /// What to write in place of "https://AUTHORITY", or nothing to leave the link as it is. The authority is empty for
  /// a link that is only a path.
  using Replace = std::function<std::optional<std::string>(std::string_view authority)>;

  /// `syntax` is that of a known format.
  LinkRewriter(const LinkSyntax& syntax, Replace replace);

  /// Appends to `out` what can be settled with `bytes`. However a page is cut into pieces, it comes out the same.
  void pass(std::string_view bytes, bool is_last, std::string& out);

 private:
  const re2::RE2& pattern_;
  Replace replace_;
  std::string pending_;
};

}  // namespace translucent::formats
