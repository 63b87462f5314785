#pragma once

#include "tests/e2e/https_site.h"
#include "tests/interop/client_table.h"
#include "tests/interop/package_hosts.h"

namespace translucent::testbed {

///   client ─┬─ r ── the package hosts
///   cache ──┘
struct ClientSite : testing::Test {
  ClientSite();

  void serve(const RealClient& client);
  /// With what it has on its disk, and no memory of any origin's trouble.
  void restart_cache(std::string_view options = "");
  /// So that every byte has to come through the cache.
  void take_clients_route() const;

  /// Runs the client's job from an empty home. `way` is "direct", "tunnel" or "mirror". The job checks what it gets.
  testing::AssertionResult succeeds(const RealClient& client, std::string_view way, std::string_view login = "") const;
  /// The requests that the hosts have had from a node, as "HOST/PATH".
  Words asked_by(std::string_view node);

  PackageHosts hosts;
  Testbed net;
};

}  // namespace translucent::testbed
