#pragma once

#include "common/formats/digest.h"

namespace translucent::formats {

/// What a request asks of a container registry.
struct RegistryPath {
  enum class Kind { ping, blob, manifest, tag, list, upload };

  Kind kind = Kind::ping;
  std::string repository;
  /// Of a blob or a manifest.
  std::optional<Digest> digest;

  /// `path` has no query.
  static std::optional<RegistryPath> parse(std::string_view path);
};

/// As the OCI distribution specification allows.
bool is_repository_name(std::string_view text);
bool is_tag_name(std::string_view text);

}  // namespace translucent::formats
