#pragma once

#include <map>
#include <span>

#include "common/config/config_text.h"

namespace translucent::cache {

/// An htpasswd file: "USER:HASH" on each line.
class PasswordFile {
 public:
  static Result<PasswordFile> parse(std::span<const ConfigLine> lines);

  /// For an unknown user it gives another's, so that the time of a check does not tell who exists.
  std::pair<bool, const std::string&> hash_for(const std::string& user) const;

 private:
  std::map<std::string, std::string> hashes_;
};

/// It takes as long as the hash is meant to take.
bool is_password_of(const std::string& password, const std::string& hash);

struct BasicLogin {
  std::string user;
  std::string password;

  /// From the value of Proxy-Authorization (RFC 7617).
  static std::optional<BasicLogin> parse(std::string_view text);
};

}  // namespace translucent::cache
