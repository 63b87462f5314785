// The guide to a site with no network, run as it is written.
#include <boost/algorithm/string/replace.hpp>

#include "tests/interop/client_site.h"

namespace translucent::testbed {
namespace {

struct OfflineGuide : ClientSite {
  void follow(std::string_view start, const std::string& store) const {
    std::string steps = documented("guides/offline.md", start);
    boost::replace_all(steps, "/var/cache/translucent", store);
    boost::replace_all(steps, "quay.io/prometheus/busybox:latest", "registry.test/library/open:1");
    net.shell("cache", fmt::format("cd {}\n{}", net.site().files().string(), steps), 60s);
  }

  void start_on(const std::string& store, std::string_view more) {
    write_file(net.file("cache.conf"),
               fmt::format("cache-dir = {}\ndisk-size = 40M\nmemory-size = 1M\n{}", net.file(store).string(), more));
    net.topology().node("cache").arguments = {
        "--config",     "{files}/cache.conf",
        "--decrypt",    fmt::format("{}.test", fmt::join(PackageHosts::listed, ".test,")),
        "--authority",  "{files}/authority",
        "--ca-file",    "{files}/origins/root.pem",
        "--access-log", "{files}/access.log"};
    net.start("cache");
  }
};

TEST_F(OfflineGuide, JobsThatWerePinnedAtOneSiteRunAtAnotherWithNoNetwork) {
  std::vector<RealClient> jobs;
  std::ranges::copy_if(real_clients(), std::back_inserter(jobs), [](const RealClient& client) {
    return std::ranges::count(Words{"pip", "npm", "go", "skopeo"}, client.name) > 0;
  });
  net.stop("cache");
  start_on("first", "");
  for (const RealClient& client : jobs) serve(client);
  for (const RealClient& client : jobs) ASSERT_TRUE(succeeds(client, "tunnel")) << client.name;
  follow("translucent list '", "first");
  // Other work pushes out all that is not pinned.
  net.origin("cdn").handle_others(Origin::respond);
  for (int count = 0; count < 240; ++count)
    ASSERT_EQ(ask(net, fmt::format("GET http://cdn/size=1M/{} HTTP/1.1\r\nHost: cdn\r\n\r\n", count / 3))
                  .read_response()
                  .status,
              200);

  net.stop("cache");
  follow("tar --create", "first");
  net.shell("cache", fmt::format("cd {}; rm -r first; mkdir second", net.site().files().string()));
  follow("tar --extract", "second");
  net.cut("r", "cache");
  start_on("second", documented("guides/offline.md", "offline ="));
  follow("translucent pins release", "second");

  for (const RealClient& client : jobs) EXPECT_TRUE(succeeds(client, "tunnel")) << client.name;
}

}  // namespace
}  // namespace translucent::testbed
