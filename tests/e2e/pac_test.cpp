#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Pac : testing::Test {
  /// What pactester makes of the cache's script, for each host.
  Words decisions(const Words& hosts, std::string_view path = "/proxy.pac") {
    const HttpMessage script = net.curl("client", {fmt::format("cache:3128{}", path)});
    EXPECT_EQ(script.field("Content-Type"), "application/x-ns-proxy-autoconfig");
    write_file(net.file("script"), script.body);
    write_file(net.file("urls"), fmt::format("http://{}/\n", fmt::join(hosts, "/\nhttp://")));
    const std::string output =
        net.shell("client", fmt::format("LD_LIBRARY_PATH=$(echo {}/lib/*-gnu*):{} {} -p {} -f {}", peer_program("."),
                                        peer_program("lib"), peer_program("bin/pactester"), net.file("script").string(),
                                        net.file("urls").string()));
    Words found;
    for (const auto line : split(output, "\n")) found.emplace_back(line.substr(line.find(" : ") + 3));
    return found;
  }

  Testbed net{lone_cache()};
};

TEST_F(Pac, NamesThisCacheUnlessItHasAList) {
  for (const char* path : {"/proxy.pac", "/wpad.dat"}) {
    EXPECT_THAT(decisions({"a.example", "localhost", "127.0.0.1"}, path),
                ElementsAre("PROXY 10.0.1.2:3128; DIRECT", "DIRECT", "DIRECT"));
  }
  restart(net, "cache", "--allow 127.0.0.1");
  EXPECT_EQ(net.curl("client", {"cache:3128/proxy.pac"}).status, 403);
}

TEST_F(Pac, SharesSitesOutWithABackupAndAChangeMovesOnlyItsOwnShare) {
  Words sites(900);
  for (std::size_t i = 0; i < sites.size(); ++i) sites[i] = fmt::format("www.site{}.example", i);
  restart(net, "cache", "--pac-cache one --pac-cache two:8080 --pac-cache three");
  const Words before = decisions(sites);
  restart(net, "cache", "--pac-cache three --pac-cache one");
  const Words after = decisions(sites);

  std::map<std::string_view, int> shares;
  for (std::size_t i = 0; i < sites.size(); ++i) {
    const auto ways = split(before.at(i), ";");
    ASSERT_THAT(ways, ElementsAre(StartsWith("PROXY "), StartsWith(" PROXY "), " DIRECT"));
    ++shares[ways[0]];
    EXPECT_EQ(split(after.at(i), ";")[0], ways[0] == "PROXY two:8080" ? trim(ways[1]) : ways[0]);
  }
  EXPECT_THAT(shares, testing::AllOf(SizeIs(3), Each(testing::Pair(testing::_, testing::Gt(250)))));
  EXPECT_EQ(decisions({"WWW.Site7.example."}).at(0), after[7]);
}

}  // namespace
}  // namespace translucent::testbed
