// All formats, and which of them a URL belongs to.
#pragma once

#include <span>

#include "common/formats/format.h"

namespace translucent::formats {

/// One shape of one format.
struct KnownShape {
  const Format& format;
  const UrlShape& shape;
  /// Its place in `known_shapes`.
  std::size_t number;
};

std::span<const KnownShape> known_shapes();

struct UrlMatch {
  /// Null if it is of no format.
  const KnownShape* shape = nullptr;
  /// With no shape: those that a mirror rewrites all the same.
  const Links* links = Links::none;
  /// The format whose credential is in it, if any.
  const Format* secret_of = nullptr;
};

UrlMatch match(std::string_view url, std::string_view user_agent = {});

inline const KnownShape* shape_of(std::string_view url, std::string_view user_agent = {}) {
  return match(url, user_agent).shape;
}

/// The digest that a URL of this shape spells, if it does.
std::optional<Digest> digest_in(std::string_view url, const KnownShape& known);

/// Whether it is among any format's `optional_urls`.
bool is_optional(std::string_view url);

/// Whether it is among any format's `account_paths`, however it is spelt.
bool is_about_account(std::string_view path);

bool is_client_of(const KnownShape& known, std::string_view user_agent);
/// `url` with any credential in its path replaced by stars.
std::string without_secret(std::string_view url);
inline bool has_secret(std::string_view url) {
  return without_secret(url) != url;
}

/// In place of the name of a format.
inline constexpr std::string_view other_format = "other";
inline constexpr std::string_view tunnel_format = "tunnel";

}  // namespace translucent::formats
