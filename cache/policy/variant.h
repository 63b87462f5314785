#pragma once

#include <span>
#include <string>
#include <vector>

#include "cache/http/fields.h"

namespace translucent::policy {

/// Which requests a response is for, by the fields that its Vary names (RFC 9111 section 4.1).
class Variant {
 public:
  /// In place of a name: all of a request's fields that are not anonymous. No field can have this name.
  static constexpr std::string_view whole_client = "(client)";

  static Variant by(std::span<const std::string_view> names, const http::Fields& request);
  static Variant from_key(std::string_view key);

  /// The variant of the same resource that `request` would get.
  Variant for_request(const http::Fields& request) const;

  bool suits(const http::Fields& request) const { return !suits_none() && key_for(request) == key_; }
  /// "Vary: *"
  bool suits_none() const { return !names_.empty() && names_.front() == "*"; }
  /// Whether two requests would get the same variant of this resource.
  bool is_same_for(const http::Fields& one, const http::Fields& other) const { return key_for(one) == key_for(other); }

  /// Whether it varies only by fields that many clients send alike.
  bool is_anonymous() const;

  /// The named fields of the request, normalised, and hashed if they could be secret. Empty if the response does not
  /// vary.
  const std::string& key() const { return key_; }

 private:
  std::string key_for(const http::Fields& request) const;

  std::vector<std::string> names_;
  std::string key_;
};

/// Whether a request's Accept names this Content-Type, or any.
bool accepts_type(const http::Fields& request, std::string_view content_type);

}  // namespace translucent::policy
