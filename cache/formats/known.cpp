#include "cache/formats/known.h"

#include "cache/policy/privacy.h"
#include "common/error.h"

namespace translucent::formats {
namespace {

/// As the operator would write it after a pattern in --freshness.
std::string_view lifetime_of(FileKind kind) {
  switch (kind) {
    case FileKind::by_hash: return "365d 0% 365d override immutable package";
    case FileKind::by_version: return "30d 100% 365d package";
    case FileKind::text_by_version: return "30d 100% 365d package text";
    case FileKind::signed_index:
    case FileKind::signed_part: return "0 0% 0 override package";
    case FileKind::asset:
    case FileKind::archive: return "0 10% 3d download";
    case FileKind::index: return "0 0% 0 index";
  }
  return {};
}

bool accepts_gzip(const http::Fields& request) {
  return request.has_token("Accept-Encoding", "gzip");
}

}  // namespace

const policy::UrlRule& rule_of(const KnownShape& known) {
  static const std::vector<policy::UrlRule> rules = [] {
    std::vector<policy::UrlRule> all;
    for (const auto& [format, shape, number] : known_shapes()) {
      all.push_back(valid(policy::UrlRule::parse(fmt::format("{} {}", shape.pattern, lifetime_of(shape.kind)))));
    }
    return all;
  }();
  return rules[known.number];
}

std::vector<policy::UrlRule> distribution_rules() {
  std::vector<policy::UrlRule> rules;
  for (const KnownShape& known : known_shapes()) {
    if (known.format.is_distribution) rules.push_back(rule_of(known));
  }
  return rules;
}

Privacy privacy_of(const KnownShape& found, const http::Fields& request, bool stores_private_files) {
  const bool is_for_browsers_too =
      found.format.is_distribution || found.shape.kind == FileKind::asset || found.shape.kind == FileKind::archive;
  const bool is_private = is_for_browsers_too
                              ? stores_private_files && policy::has_login(request)
                              : policy::identification_in(request) == policy::Identification::credentials;
  if (!is_private) return Privacy::as_origin_says;
  return is_index(found) ? Privacy::bypasses_store : Privacy::may_use_public_copy;
}

void tidy_request(const KnownShape& found, http::Fields& request) {
  // An index is stored once for each Accept-Encoding, and clients spell theirs in many ways.
  if (found.shape.kind == FileKind::index && found.format.protocol == Protocol::plain) {
    request.set("Accept-Encoding", accepts_gzip(request) ? "gzip" : "identity");
  }

  policy::drop_cdn_cookies(request);

  if (!is_from_own_client(found, request)) return;
  for (const auto name : found.format.needless_fields) request.erase(name);
  if (found.format.always_reloads && http::CacheControl::of_request(request).no_cache) {
    request.erase("Pragma");
    request.erase("Cache-Control");
  }
  // A registry's own CDN is purged when a version is published, and a job may ask for that version the next moment.
  if (is_index(found) && found.format.protocol == Protocol::plain && !request.has("Cache-Control") &&
      !request.has("Pragma"))
    request.add("Cache-Control", "max-age=0");
}

}  // namespace translucent::formats
