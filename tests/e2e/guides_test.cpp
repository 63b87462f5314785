// Steps of the guides, run as they are written.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

TEST(CiGuide, AJobWithTheProxyStillReachesItsOwnServices) {
  Testbed net{topology(R"(
      origin runner
      agent r --cache {cache}
      cache cache
      origin origin
      link runner r
      link r cache
      link r origin)")};
  std::string start = documented("guides/ci.md", "proxy=$(translucent find-proxy");
  const std::string example = "http://mirror.example/";
  start.replace(start.find(example), example.size(), "--timeout 5s http://origin/");

  EXPECT_EQ(net.shell("runner", start + "for host in localhost 127.0.0.1 origin; do\n"
                                        "  curl -s -o /dev/null -w '%{http_code} ' http://$host/file\ndone"),
            "200 200 200 ");
  EXPECT_THAT(net.origin("origin").clients_of("/file"), ElementsAre(net.address("cache")));
}

TEST(NetworkGuide, ClientsWithPublicAddressesComeInBesidePrivateOnes) {
  Testbed net{topology(R"(
      host public
      host private
      agent r --cache {cache}
      cache cache
      origin origin
      link public r 192.0.2.0/24
      link private r
      link r cache
      link r origin)")};
  for (const auto& [node, start] : {std::pair{"cache", "allow = loopback"}, {"r", "clients = private"}}) {
    write_file(net.file(node), documented("guides/network.md", start));
    net.stop(node);
    net.topology().set(node, "--config", net.file(node).string());
    net.start(node);
  }
  for (const char* client : {"public", "private"}) {
    EXPECT_EQ(net.shell(client, "translucent find-proxy --timeout 5s http://origin/"), "http://10.0.3.2:3128\n");
    EXPECT_TRUE(is_whole(net.fetch_from(client, "cache", "/file"), "/file")) << client;
  }
  EXPECT_EQ(net.curl("cache", {"--proxy", "127.0.0.1:3128", "http://origin/file"}).status, 200);
}

}  // namespace
}  // namespace translucent::testbed
