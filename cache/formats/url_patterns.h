// The operator's regular expressions for URLs.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "cache/http/url.h"
#include "common/result.h"

namespace re2 {
class RE2;
}

namespace translucent::formats {

class UrlPattern {
 public:
  /// In RE2's syntax.
  static Result<UrlPattern> parse(std::string_view text);

  bool is_found_in(std::string_view url) const;

 private:
  friend class SameContentRule;

  std::shared_ptr<const re2::RE2> pattern_;
};

bool is_any_found(std::span<const UrlPattern> patterns, std::string_view url);
/// For patterns that forbid: in the URL as it is written, or as any origin may read it.
bool is_any_found_in_readings(std::span<const UrlPattern> patterns, const http::Url& url);

/// A client must not get round a pattern by writing a letter as %41, even beside a stray %.
std::string decoded_text(const http::Url& url);

/// Gives the URLs of several mirrors one key in the store.
class SameContentRule {
 public:
  /// "PATTERN REPLACEMENT", where $1 or \1 stands for the first group.
  static Result<SameContentRule> parse(std::string_view text);

  /// `url` with the match replaced. Nothing if there is none. A key is always a URL.
  std::optional<std::string> key_for(std::string url) const;

 private:
  UrlPattern pattern_;
  std::string replacement_;
};

}  // namespace translucent::formats
