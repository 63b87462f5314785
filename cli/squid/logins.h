#pragma once

#include <set>

#include "cli/squid/draft.h"

namespace translucent::cli::squid {

/// The password file with which Squid checked logins.
struct Logins {
  std::string file;
  bool is_case_sensitive = false;
  std::set<std::string> users;

  /// From auth_param. It fails unless the cache could read the same file.
  static Result<Logins> read(Draft& draft, const Files& files);

  /// Those who could never log in, since Squid put their names in lower case before it looked them up.
  std::vector<std::string> locked_out() const;
};

}  // namespace translucent::cli::squid
