// Where an S3-compatible bucket is, and how to get in. The cache and `translucent doctor` take the same options.
#pragma once

#include <optional>

#include "common/config/options.h"

namespace translucent::s3 {

struct Location {
  /// As in "https://host:9000".
  std::string server;
  std::string host;
  std::string bucket;
  /// Empty, or it ends with a slash. It has only characters that a URL takes as they are.
  std::string prefix;

  /// "http[s]://HOST[:PORT]/BUCKET[/PREFIX]"
  static Result<Location> parse(std::string_view text);
  std::string to_string() const;

  bool operator==(const Location&) const = default;
};

struct Settings {
  std::optional<Location> location;
  std::string region;
  /// With none, the keys come from the environment.
  std::string credentials_file;
  /// Authorities to trust beside the system's.
  std::vector<std::string> ca_files;

  void add_options(Options& options);
  /// Gives the region its default, and checks that there are keys.
  Result<> finish();

  bool operator==(const Settings&) const = default;
};

}  // namespace translucent::s3
