#pragma once

#include <string>

#include "common/result.h"

namespace translucent::cli {

/// "HOST/NAME", and then ":TAG" or "@DIGEST" or both.
struct ImageReference {
  std::string registry;  ///< With any port.
  std::string repository;
  /// A digest, or else a tag.
  std::string version;

  /// "docker://" may stand before it.
  static Result<ImageReference> parse(std::string_view text);
  std::string to_string() const;

  /// `section` is "manifests" or "blobs".
  std::string url_of(std::string_view section, std::string_view name) const;

  bool operator==(const ImageReference&) const = default;
};

}  // namespace translucent::cli
