#include "cache/formats/url_patterns.h"

#include <re2/re2.h>

#include "common/error.h"
#include "common/text.h"

namespace translucent::formats {

Result<UrlPattern> UrlPattern::parse(std::string_view text) {
  RE2::Options options{RE2::Latin1};
  options.set_log_errors(false);
  UrlPattern parsed;
  parsed.pattern_ = std::make_shared<const RE2>(std::string{text}, options);
  if (text.empty()) return error("the pattern is missing");
  if (!parsed.pattern_->ok()) return error("'{}' is not a regular expression: {}", text, parsed.pattern_->error());
  return parsed;
}

bool UrlPattern::is_found_in(std::string_view url) const {
  return RE2::PartialMatch({url.data(), url.size()}, *pattern_);
}

bool is_any_found(std::span<const UrlPattern> patterns, std::string_view url) {
  return std::ranges::any_of(patterns, [&](const UrlPattern& pattern) { return pattern.is_found_in(url); });
}

bool is_any_found_in_readings(std::span<const UrlPattern> patterns, const http::Url& url) {
  return std::ranges::any_of(url.readings(), [&](const http::Url& reading) {
    return is_any_found(patterns, reading.to_string()) || is_any_found(patterns, decoded_text(reading));
  });
}

std::string decoded_text(const http::Url& url) {
  const std::string encoded = url.to_string();
  std::string text;
  for (std::string_view rest = encoded; !rest.empty();) {
    const std::string_view piece = rest.substr(0, rest.find('%', 1));
    text += percent_decoded(piece);
    rest.remove_prefix(piece.size());
  }
  return text;
}

Result<SameContentRule> SameContentRule::parse(std::string_view text) {
  const auto words = split(text);
  if (words.size() != 2) {
    return error(R"('{}' is not PATTERN REPLACEMENT; write it like '^https://m[0-9]\.example/ https://m1.example/')",
                 text);
  }
  auto pattern = UrlPattern::parse(words[0]);
  if (!pattern) return pattern.error();
  SameContentRule rule;
  rule.pattern_ = std::move(*pattern);
  rule.replacement_ = words[1];
  RE2::GlobalReplace(&rule.replacement_, R"(\$([0-9]))", R"(\\\1)");
  if (std::string problem; !rule.pattern_.pattern_->CheckRewriteString(rule.replacement_, &problem)) {
    return error("'{}' cannot replace that pattern: {}", words[1], problem);
  }
  return rule;
}

std::optional<std::string> SameContentRule::key_for(std::string url) const {
  if (!RE2::Replace(&url, *pattern_.pattern_, replacement_)) return std::nullopt;
  const auto key = http::Url::parse(url);
  return key ? key->to_string() : "http://same-content.invalid/" + percent_encoded(url);
}

}  // namespace translucent::formats
