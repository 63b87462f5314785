#include "cache/policy/variant.h"

#include <fmt/format.h>

#include <map>

#include "cache/policy/privacy.h"
#include "common/text.h"
#include "common/tls/certificate.h"

namespace translucent::policy {
namespace {

/// Beyond this, matching would cost more than the hit saves.
constexpr std::size_t max_names = 32;

/// Fields whose syntax is known, so that case and spaces can be seen to mean nothing.
bool is_token_list(std::string_view name) {
  return name == "accept-encoding" || name == "accept-language" || name == "accept-charset";
}

/// No field value has this character.
constexpr char digest_mark = '\x01';

/// Keys are written to disk, where no credential may be.
std::string concealed(std::string_view name, std::string value) {
  if (is_anonymous_field(name) || value.starts_with(digest_mark)) return value;
  return digest_mark + sha256_of(value);
}

std::string identity_of(const http::Fields& request) {
  std::multimap<std::string, std::string_view> lines;
  for (const auto& [name, value] : request) {
    if (!is_anonymous_field(name)) lines.emplace(to_lower(name), value);
  }
  std::string text;
  for (const auto& [name, value] : lines) text += fmt::format("{}:{}\n", name, value);
  return concealed(Variant::whole_client, std::move(text));
}

std::string normalised(const http::Fields& request, const std::string& name) {
  if (!is_token_list(name)) return concealed(name, request.joined(name));
  std::string value = to_lower(request.joined(name));
  std::erase_if(value, [](char c) { return c == ' ' || c == '\t'; });
  return value;
}

}  // namespace

Variant Variant::by(std::span<const std::string_view> names, const http::Fields& request) {
  Variant variant;
  for (const auto name : names) variant.names_.push_back(to_lower(name));
  std::ranges::sort(variant.names_);
  const auto is_unmatchable = [](const std::string& name) {
    return name == "*" || name.find(':') != std::string::npos;
  };
  if (names.size() > max_names || std::ranges::any_of(variant.names_, is_unmatchable)) variant.names_ = {"*"};
  variant.key_ = variant.key_for(request);
  return variant;
}

Variant Variant::from_key(std::string_view key) {
  Variant variant;
  for (const auto line : split(key, "\n")) {
    const auto [name, value] = cut(line, ':');
    variant.key_ += variant.names_.emplace_back(name);
    // An older store has every value in clear.
    if (name.size() < line.size()) variant.key_.append(":").append(concealed(name, std::string{value}));
    variant.key_ += '\n';
  }
  return variant;
}

Variant Variant::for_request(const http::Fields& request) const {
  Variant variant = *this;
  variant.key_ = key_for(request);
  return variant;
}

bool Variant::is_anonymous() const {
  return std::ranges::all_of(names_, is_anonymous_field);
}

std::string Variant::key_for(const http::Fields& request) const {
  std::string key;
  for (const std::string& name : names_) {
    key += name;
    if (name == whole_client) key.append(":").append(identity_of(request));
    if (request.has(name)) key.append(":").append(normalised(request, name));
    key += '\n';
  }
  return key;
}

bool accepts_type(const http::Fields& request, std::string_view content_type) {
  const auto bare = [](std::string_view type) { return trim(cut(type, ';').first); };
  return !request.has("Accept") || std::ranges::any_of(request.list("Accept"), [&](std::string_view member) {
    return bare(member) == "*/*" || equal_ignoring_case(bare(member), bare(content_type));
  });
}

}  // namespace translucent::policy
