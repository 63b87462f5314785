#pragma once

#include <vector>

#include "common/formats/digest.h"

namespace translucent::formats {

/// What registries must take, and clients do.
inline constexpr std::size_t max_manifest_size = 4 << 20;

/// For Accept.
inline constexpr std::string_view manifest_types =
    "application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json, "
    "application/vnd.docker.distribution.manifest.list.v2+json, application/vnd.docker.distribution.manifest.v2+json";

/// An image's manifest, or an index of them.
struct Manifest {
  struct Child {
    Digest digest;
    /// As in "linux/arm64/v8". Empty if it names none.
    std::string platform;
  };

  struct Blob {
    Digest digest;
    std::optional<std::uint64_t> size;
  };

  /// Fit for a Content-Type.
  std::string media_type;
  std::vector<Child> manifests;
  /// The configuration and the layers, except those that the registry does not hold.
  std::vector<Blob> blobs;

  static std::optional<Manifest> parse(std::string_view text);
};

}  // namespace translucent::formats
