#pragma once

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// A Debian repository that the testbed's origin serves, and real apt clients for it.
class AptRepository {
 public:
  explicit AptRepository(Testbed& net);

  /// Builds a version of the package "sample", and writes the indexes anew.
  void publish(int version) const;

  /// Runs `apt-get update` and `apt-get download sample` on `node` from an empty state. `proxy` is an Acquire::http
  /// setting. Returns the SHA-256 of what it got.
  std::string download_on(std::string_view node, std::string_view proxy = R"(Proxy "http://localhost:3128")") const;

  /// The same with `apt-get install`, into a root of its own. Returns the file that the package installs.
  std::string install_on(std::string_view node) const;
  /// That of the published package.
  std::string hash_of(int version) const;

 private:
  /// Runs `script` after `apt-get update`.
  std::string with_apt(std::string_view node, std::string_view proxy, std::string_view script) const;

  Testbed& net_;
  std::string root_;
};

}  // namespace translucent::testbed
