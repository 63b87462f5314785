#include "tests/interop/client_site.h"

namespace translucent::testbed {
namespace {

Topology clients_topology() {
  return topology(fmt::format(R"(
      host client
      cache cache
      router r
      origin {} --https
      link client cache r
      link r {} 198.51.100.0/24)",
                              fmt::join(PackageHosts::all, " --https\norigin "), fmt::join(PackageHosts::all, " ")));
}

}  // namespace

ClientSite::ClientSite() : net{clients_topology()} {
  net.shell("cache", fmt::format("translucent authority {} {}.test", net.file("authority").string(),
                                 fmt::join(PackageHosts::listed, ".test ")));
  restart_cache();
}

void ClientSite::serve(const RealClient& client) {
  hosts.serve(net, client.format);
  if (client.script == "pull.bash") hosts.add_image(net);
}

void ClientSite::restart_cache(std::string_view options) {
  restart(net, "cache",
          fmt::format("--mirror {0}.test --decrypt {0}.test --default-registry registry.test --authority "
                      "{{files}}/authority --ca-file {{files}}/origins/root.pem --cache-dir {{files}}/disk "
                      "--disk-free 0 --drain-timeout 1s --access-log {{files}}/access.log {1}",
                      fmt::join(PackageHosts::listed, ".test,"), options));
}

void ClientSite::take_clients_route() const {
  net.shell("client", "ip route replace unreachable 198.51.100.0/24");
}

testing::AssertionResult ClientSite::succeeds(const RealClient& client, std::string_view way,
                                              std::string_view login) const {
  const std::string log = net.file("access.log");
  // The deadline is less than the two minutes for which the cache waits for a silent origin if it has no copy.
  const Outcome outcome = net.run(
      "client",
      {"timeout", "--signal=KILL", "100", fmt::format("{}/tests/e2e/registries/{}", TRANSLUCENT_SOURCE, client.script),
       std::string{client.name}, std::string{way}, "cache", net.site().files(), "open", std::string{login}},
      120s);
  const std::string served = net.shell("cache", fmt::format("cat {0}; : >{0}", log));
  return testing::AssertionResult{outcome.exit_code == 0} << "exit code " << outcome.exit_code << '\n'
                                                          << outcome.out << outcome.err << "--- the cache served\n"
                                                          << served;
}

Words ClientSite::asked_by(std::string_view node) {
  Words urls;
  for (const std::string& host : PackageHosts::all) {
    for (const ServedRequest& request : net.origin(host).requests()) {
      if (request.client.address == net.address(node)) urls.push_back(fmt::format("{}.test{}", host, request.target));
    }
  }
  return urls;
}

}  // namespace translucent::testbed
