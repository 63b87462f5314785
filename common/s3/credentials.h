// No error here ever quotes a key, or a line that might hold one.
#pragma once

#include <string>
#include <string_view>

#include "common/result.h"

namespace translucent::s3 {

struct Credentials {
  std::string key_id;
  std::string secret;
  /// For temporary keys.
  std::string session_token;

  /// From a file like ~/.aws/credentials, with the profile that AWS_PROFILE names. With no file, from the environment.
  static Result<Credentials> load(const std::string& file);
  /// With no `profile`: the one called "default", or else the only one.
  static Result<Credentials> parse(std::string_view text, std::string_view file_name, std::string_view profile);

  bool operator==(const Credentials&) const = default;
};

/// Of the environment. Empty if it is not set.
std::string_view variable(const char* name);

}  // namespace translucent::s3
