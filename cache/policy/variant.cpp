#include "cache/policy/variant.h"

#include "common/text.h"

namespace translucent::policy {
namespace {

/// Beyond this, matching would cost more than the hit saves.
constexpr std::size_t max_names = 32;

/// Fields whose syntax is known, so that case and spaces can be seen to mean nothing.
bool is_token_list(std::string_view name) {
  return name == "accept-encoding" || name == "accept-language" || name == "accept-charset";
}

std::string normalised(const http::Fields& request, const std::string& name) {
  if (!is_token_list(name)) return request.joined(name);
  std::string value = to_lower(request.joined(name));
  std::erase_if(value, [](char c) { return c == ' ' || c == '\t'; });
  return value;
}

}  // namespace

Variant::Variant(const http::Fields& response, const http::Fields& request) {
  for (const auto name : response.list("Vary")) names_.push_back(to_lower(name));
  std::ranges::sort(names_);
  const auto is_unmatchable = [](const std::string& name) {
    return name == "*" || name.find(':') != std::string::npos;
  };
  if (names_.size() > max_names || std::ranges::any_of(names_, is_unmatchable)) names_ = {"*"};
  key_ = key_for(request);
}

Variant Variant::from_key(std::string key) {
  Variant variant;
  for (const auto line : split(key, "\n")) variant.names_.emplace_back(cut(line, ':').first);
  variant.key_ = std::move(key);
  return variant;
}

std::string Variant::key_for(const http::Fields& request) const {
  std::string key;
  for (const std::string& name : names_) {
    key += name;
    if (request.has(name)) key.append(":").append(normalised(request, name));
    key += '\n';
  }
  return key;
}

}  // namespace translucent::policy
