#include "common/formats/manifest.h"

#include <boost/json.hpp>

#include <span>

#include "common/text.h"

namespace translucent::formats {
namespace {

namespace json = boost::json;

const json::value& member_of(const json::value& object, std::string_view name) {
  static const json::value nothing;
  const json::value* const found = object.is_object() ? object.get_object().if_contains(name) : nullptr;
  return found != nullptr ? *found : nothing;
}

std::string_view text_in(const json::value& object, std::string_view name) {
  const json::value& found = member_of(object, name);
  return found.is_string() ? std::string_view{found.get_string()} : "";
}

std::span<const json::value> list_in(const json::value& object, std::string_view name) {
  const json::array* const list = member_of(object, name).if_array();
  return list != nullptr ? std::span{list->data(), list->size()} : std::span<const json::value>{};
}

std::string platform_of(const json::value& descriptor) {
  std::string platform;
  for (const char* name : {"os", "architecture", "variant"}) {
    const auto part = text_in(member_of(descriptor, "platform"), name);
    if (!part.empty()) platform.append(platform.empty() ? "" : "/").append(part);
  }
  return platform;
}

bool is_manifest_type(std::string_view type) {
  const auto is_plain = [](char c) { return is_letter(c) || is_digit(c) || c == '.' || c == '+' || c == '-'; };
  return type.starts_with("application/vnd.") && type.ends_with("+json") && type.size() < 128 &&
         std::ranges::all_of(cut(type, '/').second, is_plain);
}

}  // namespace

std::optional<Manifest> Manifest::parse(std::string_view text) {
  json::error_code failure;
  const json::value document = json::parse(text, failure);
  const bool is_index = member_of(document, "manifests").is_array();
  if (member_of(document, "schemaVersion") != 2 || is_index == member_of(document, "config").is_object())
    return std::nullopt;

  Manifest manifest{std::string{text_in(document, "mediaType")}};
  // Only OCI's own types may be left out.
  if (manifest.media_type.empty()) {
    manifest.media_type =
        is_index ? "application/vnd.oci.image.index.v1+json" : "application/vnd.oci.image.manifest.v1+json";
  }
  if (!is_manifest_type(manifest.media_type)) return std::nullopt;
  for (const json::value& child : list_in(document, "manifests")) {
    if (const auto digest = Digest::parse(text_in(child, "digest")))
      manifest.manifests.push_back({*digest, platform_of(child)});
  }
  const auto add_blob = [&](const json::value& descriptor) {
    const auto digest = Digest::parse(text_in(descriptor, "digest"));
    const std::int64_t* const size = member_of(descriptor, "size").if_int64();
    if (digest && list_in(descriptor, "urls").empty())
      manifest.blobs.push_back(
          {*digest, size != nullptr && *size >= 0 ? std::optional<std::uint64_t>{*size} : std::nullopt});
  };
  add_blob(member_of(document, "config"));
  std::ranges::for_each(list_in(document, "layers"), add_blob);
  return manifest;
}

}  // namespace translucent::formats
