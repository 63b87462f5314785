#pragma once

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// Debian's Squid on a node, serving HTTP on 3128. It is ready when the constructor returns.
class Squid {
 public:
  /// "{NAME}" in `configuration` stands for an address. `ending` follows it as it is.
  Squid(Testbed& net, const std::string& node, std::string_view configuration,
        std::string_view ending = "http_access allow all");

  /// Waits for a line of its access log.
  testing::AssertionResult logs(const std::string& pattern) const;
  const std::filesystem::path& access_log() const { return access_log_; }
  Process& process() { return process_; }

 private:
  std::filesystem::path access_log_;
  Process process_;
};

}  // namespace translucent::testbed
