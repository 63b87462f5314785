// All formats and their tools, for what sets up a client or a cache.
#pragma once

#include "common/formats/format.h"

namespace translucent::formats {

struct KnownTool {
  const Tool& tool;
  /// Null for one that fetches anything, such as curl.
  const Format* format;
};

std::vector<const Format*> known_formats();
std::vector<KnownTool> known_tools();

/// The public site that has this host, or is known by this name. Null if there is none.
const PublicSite* public_site_of(std::string_view name);

}  // namespace translucent::formats
