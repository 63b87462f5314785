#pragma once

#include <fmt/format.h>

#include "tests/e2e/https_site.h"
#include "tests/registry/mock_registry.h"

namespace translucent::testbed {

/// Two sites with a cache each, a cache on their path that has no key and no list of hosts, and the registries
/// index.test and other.test. The first redirects to store.test.
struct RegistrySites : testing::Test {
  RegistrySites();

  void start_site(std::string_view site, std::string_view options = "");
  /// `registry` sends the start of each blob, and the rest once the gate opens.
  void hold_bodies_at(const Gate& gate);

  /// By mirror path, with the token of `user` if there is one.
  HttpMessage pull(std::string_view site, std::string_view path, std::string_view user = "",
                   std::string_view fields = "", std::string_view method = "GET") const;
  HttpStream begin_pull(std::string_view site, std::string_view path, std::string_view user = "",
                        std::string_view fields = "", std::string_view method = "GET") const;

  double count(std::string_view node, std::string_view name) const {
    return net.metric(node, fmt::format("translucent_cache_{}", name));
  }
  /// A body is counted after its last byte has gone.
  testing::AssertionResult has_sent(std::uint64_t bytes) const;

  MockRegistry registry{"https://index.test", "https://store.test"};
  MockRegistry other{"https://other.test", "https://other.test"};
  const std::string layer = noise(1, 3 << 20);
  Testbed net;
};

}  // namespace translucent::testbed
