#include "common/formats/registry_path.h"

#include <re2/re2.h>

namespace translucent::formats {
namespace {

bool is_whole_match(std::string_view text, const RE2& pattern) {
  return RE2::FullMatch({text.data(), text.size()}, pattern);
}

}  // namespace

bool is_repository_name(std::string_view text) {
  static const RE2 name{R"([a-z0-9]+(([./_]|__|-+)[a-z0-9]+)*)"};
  return text.size() <= 255 && is_whole_match(text, name);
}

bool is_tag_name(std::string_view text) {
  static const RE2 name{R"(\w[\w.-]{0,127})"};
  return is_whole_match(text, name);
}

std::optional<RegistryPath> RegistryPath::parse(std::string_view path) {
  if (path == "/v2/") return RegistryPath{};
  static const RE2 form{R"(/v2/(.+)/(blobs/uploads|blobs|manifests|referrers|tags)/([^/]*))", RE2::Latin1};
  RegistryPath parsed;
  std::string section;
  std::string reference;
  if (!RE2::FullMatch({path.data(), path.size()}, form, &parsed.repository, &section, &reference) ||
      !is_repository_name(parsed.repository)) {
    return std::nullopt;
  }
  const auto digest = reference.starts_with("sha") ? Digest::parse(reference) : std::nullopt;
  if (section == "blobs/uploads") {
    parsed.kind = Kind::upload;
  } else if ((section == "tags" && reference == "list") || (section == "referrers" && digest)) {
    parsed.kind = Kind::list;
  } else if ((section == "blobs" || section == "manifests") && digest) {
    parsed.kind = section == "blobs" ? Kind::blob : Kind::manifest;
    parsed.digest = digest;
  } else if (section == "manifests" && is_tag_name(reference)) {
    parsed.kind = Kind::tag;
  } else {
    return std::nullopt;
  }
  return parsed;
}

}  // namespace translucent::formats
