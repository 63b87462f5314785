#include "cache/formats/known.h"

#include <re2/re2.h>
#include <re2/set.h>

#include <list>

#include "cache/policy/privacy.h"
#include "common/error.h"

namespace translucent::formats {
namespace {

/// The first that matches counts. npm comes late, since its clients' metadata can have almost any URL.
std::vector<Format> all_formats() {
  return {cargo(), conda(), go(), maven(), pypi(), npm(), apt(), dnf(), apk(), pacman()};
}

/// As the operator would write it after a pattern in --freshness.
std::string_view lifetime_of(FileKind kind) {
  switch (kind) {
    case FileKind::by_hash: return "365d 0% 365d override immutable package";
    case FileKind::by_version: return "30d 100% 365d package";
    case FileKind::text_by_version: return "30d 100% 365d package text";
    case FileKind::signed_index: return "0 0% 0 override package";
    case FileKind::index: return "0 0% 0 index";
  }
  return {};
}

bool is_found(std::string_view text, const RE2& pattern) {
  return RE2::PartialMatch({text.data(), text.size()}, pattern);
}

/// The formats, with their patterns compiled.
struct KnownFormats {
  struct Patterns {
    explicit Patterns(const Format& format) : client{std::string{format.client}}, secret{std::string{format.secret}} {}
    RE2 client;
    RE2 secret;
  };

  struct Entry {
    const Format& format;
    const UrlShape& shape;
    const Patterns& patterns;
    policy::UrlRule rule;
  };

  static const KnownFormats& get() {
    static const KnownFormats known;
    return known;
  }

  KnownFormats() {
    for (const Format& format : formats) {
      patterns.emplace_back(format);
      for (const UrlShape& shape : format.shapes) {
        auto rule = valid(policy::UrlRule::parse(fmt::format("{} {}", shape.pattern, lifetime_of(shape.kind))));
        entries.push_back({format, shape, patterns.back(), std::move(rule)});
        shapes.Add(std::string{shape.pattern}, nullptr);
      }
    }
    if (!shapes.Compile()) fail("cannot compile the patterns of the package formats");
  }

  const Entry* find(std::string_view url, std::string_view user_agent) const {
    std::vector<int> matching;
    shapes.Match({url.data(), url.size()}, &matching);
    std::ranges::sort(matching);
    for (const int index : matching) {
      const Entry& entry = entries[index];
      if (!entry.shape.needs_client || is_found(user_agent, entry.patterns.client)) return &entry;
    }
    return nullptr;
  }

  const Patterns& patterns_of(const Format& format) const {
    return *std::next(patterns.begin(), &format - formats.data());
  }

  const std::vector<Format> formats = all_formats();
  std::list<Patterns> patterns;
  std::vector<Entry> entries;
  RE2::Set shapes{RE2::Latin1, RE2::UNANCHORED};
};

bool is_index(FileKind kind) {
  return kind == FileKind::index || kind == FileKind::signed_index;
}

bool accepts_gzip(const http::Fields& request) {
  return request.has_token("Accept-Encoding", "gzip");
}

}  // namespace

std::optional<Match> match(std::string_view url, const http::Fields& request) {
  const auto* entry = KnownFormats::get().find(url, request.get("User-Agent").value_or(""));
  return entry != nullptr ? std::optional{Match{entry->format, entry->shape, entry->rule}} : std::nullopt;
}

std::vector<policy::UrlRule> distribution_rules() {
  std::vector<policy::UrlRule> rules;
  for (const auto& entry : KnownFormats::get().entries) {
    if (entry.format.is_distribution) rules.push_back(entry.rule);
  }
  return rules;
}

Privacy privacy_of(const Match& found, std::string_view url, const http::Fields& request) {
  if (!found.format.secret.empty() && is_found(url, KnownFormats::get().patterns_of(found.format).secret))
    return Privacy::bypasses_store;
  if (found.format.is_distribution || policy::identification_in(request) != policy::Identification::credentials) {
    return Privacy::as_origin_says;
  }
  return is_index(found.shape.kind) ? Privacy::bypasses_store : Privacy::may_use_public_copy;
}

void tidy_request(const Match& found, http::Fields& request) {
  // An index is stored once for each Accept-Encoding, and clients spell theirs in many ways.
  if (found.shape.kind == FileKind::index) request.set("Accept-Encoding", accepts_gzip(request) ? "gzip" : "identity");

  const RE2& client = KnownFormats::get().patterns_of(found.format).client;
  if (found.format.client.empty() || !is_found(request.get("User-Agent").value_or(""), client)) return;
  for (const auto name : found.format.needless_fields) request.erase(name);
  if (found.format.always_reloads && http::CacheControl::of_request(request).no_cache) {
    request.erase("Pragma");
    request.erase("Cache-Control");
    if (is_index(found.shape.kind)) request.add("Cache-Control", "max-age=0");
  }
}

std::string without_secret(std::string_view url) {
  std::string text{url};
  const auto* entry = KnownFormats::get().find(url, {});
  if (entry != nullptr && !entry->format.secret.empty()) RE2::Replace(&text, entry->patterns.secret, "/***/");
  return text;
}

}  // namespace translucent::formats
