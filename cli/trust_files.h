// Files that make a client trust more roots than it does. Each is named by its content, in a directory that only this
// user can write and all can read, since apt reads as another user. So they outlast `translucent env`, and do not pile
// up.
#pragma once

#include <span>

#include "cli/surroundings.h"
#include "common/tls/certificate.h"

namespace translucent::cli {

class TrustFiles {
 public:
  /// A directory for a container's files, and where the container has it.
  struct Place {
    std::filesystem::path directory;
    std::filesystem::path seen_as;
  };

  /// Throws if it cannot make its directory. The methods return paths as the client sees them.
  explicit TrustFiles(std::vector<Certificate> added, std::optional<Place> of_container = std::nullopt);

  bool adds_roots() const { return !added_.empty(); }

  /// The roots in those of the two PEM files that exist, and the added ones.
  std::string bundle(const std::filesystem::path& base, const std::filesystem::path& more = {}) const;
  /// The same for Java, as PKCS #12 with no password.
  std::string java_store(const std::filesystem::path& base) const;
  std::string write(std::string_view content, std::string_view extension) const;
  /// For this user alone, or for every user of a container.
  std::string write_private(std::string_view name, std::string_view content) const;

  /// A directory for the PATH, with programs of these names and texts.
  std::string write_scripts(const std::map<std::string, std::string>& scripts) const;
  static bool holds_scripts(const std::filesystem::path& directory);

 private:
  std::vector<Certificate> added_;
  Place place_;
};

/// Another command may be reading or writing it too. Throws if it cannot.
void replace_file(const std::filesystem::path& file, std::string_view content, mode_t mode);

}  // namespace translucent::cli
