// Files that make a client trust more roots than it does. Each is named by its content, in a directory that only this
// user can write and all can read, since apt reads as another user. So they outlast `translucent env`, and do not pile
// up.
#pragma once

#include <span>

#include "common/tls/certificate.h"

namespace translucent::cli {

class TrustFiles {
 public:
  /// Throws if it cannot make its directory.
  explicit TrustFiles(std::vector<Certificate> added);

  /// The roots in those of the two PEM files that exist, and the added ones.
  std::string bundle(const std::filesystem::path& base, const std::filesystem::path& more = {}) const;
  /// The same for Java, as PKCS #12 with no password.
  std::string java_store(const std::filesystem::path& base) const;
  /// Returns its path.
  std::string write(std::string_view content, std::string_view extension) const;

 private:
  std::vector<Certificate> added_;
  std::filesystem::path directory_;
};

/// Beside those, and for this user alone. Returns its path, and throws if it cannot.
std::string write_private_file(std::string_view name, std::string_view content);

/// The PEM file of the roots that this system trusts. Empty if there is none.
std::filesystem::path system_roots();

}  // namespace translucent::cli
