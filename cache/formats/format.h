// A format is one kind of package repository. The cache has no list of hosts, and knows a format by the shape of its
// URLs, so a private repository works like a public one. Each format is one file here, and one line in format.cpp.
#pragma once

#include <string_view>
#include <vector>

#include "cache/policy/url_rules.h"

namespace translucent::formats {

/// What a URL names, which decides how long its response stays fresh. Where patterns overlap, the earlier kind counts.
enum class FileKind {
  by_hash,     ///< The name is a hash of the content, so nothing that anyone says can make it out of date.
  by_version,  ///< The name holds a version. A private repository may still reuse one, so its own word counts.
  index,       ///< It has to match the other indexes, which only the origin can know.
};

struct UrlShape {
  FileKind kind;
  /// A regular expression, to be found anywhere in the URL.
  std::string_view pattern;
};

struct Format {
  std::vector<UrlShape> shapes;
};

Format apk();
Format apt();
Format dnf();
Format pacman();

/// The freshness rules of all formats.
std::vector<policy::UrlRule> package_rules();

}  // namespace translucent::formats
