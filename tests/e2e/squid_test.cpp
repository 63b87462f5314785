// Beside Debian's Squid: as its child, its parent, its sibling and its sidecar.
#include "tests/e2e/squid.h"

#include <csignal>

namespace translucent::testbed {
namespace {

// ours ── r ── squid, origin        r runs an agent, which has to leave their traffic alone
struct BesideSquid : testing::Test {
  /// Squid takes a response with no Date for stale.
  void give_a_date(const std::string& path) {
    const std::string date = net.shell("origin", "LC_ALL=C date -u '+%a, %d %b %Y %T GMT' | tr -d '\\n'");
    net.origin().reply(path, "200 OK\r\nCache-Control: max-age=3600\r\nDate: " + date, Origin::body(path));
  }

  Testbed net{topology(R"(
      cache ours
      agent r --cache {decoy} --probe-interval 0
      host decoy
      host squid
      origin origin --port 80 --port 443
      link ours r
      link r decoy
      link r squid origin)")};
};

TEST_F(BesideSquid, AsItsChild) {
  const Squid squid{net, "squid", "icp_port 3130"};
  restart(net, "ours", "--parent squid:3128:3130 --peer-timeout 5s --access-log {files}/ours.log");
  give_a_date("/warm");
  net.fetch("squid", "/warm");

  const HttpMessage miss = net.fetch("ours", "/cold");
  EXPECT_TRUE(is_whole(miss, "/cold"));
  EXPECT_EQ(way_of(miss), "parent-miss");
  EXPECT_EQ(way_of(net.fetch("ours", "/warm")), "parent-hit");

  EXPECT_THAT(net.origin().clients_of("/cold"), ElementsAre(net.address("squid")));
  EXPECT_FALSE(net.origin().requests_for("/cold").at(0).has("Translucent-Intercepts"));
  net.stop("ours");
  EXPECT_THAT(read_log(net.file("ours.log")),
              testing::AllOf(HasSubstr("FIRST_PARENT_MISS/10.0.3.2"), HasSubstr(" PARENT_HIT/")));
}

TEST_F(BesideSquid, ItsOwnErrorsFallThroughAndTheOriginsAreRelayed) {
  const Squid squid{net, "squid", "icp_port 3130\nacl secret urlpath_regex secret\nhttp_access deny secret"};
  restart(net, "ours", "--parent squid:3128:0");
  net.origin().reply("/down", "503 Unavailable");
  for (int i = 0; i < 20; ++i) EXPECT_EQ(way_of(net.fetch("ours", "/down")), "parent");

  EXPECT_TRUE(is_whole(net.fetch("ours", "/secret"), "/secret"));
}

TEST_F(BesideSquid, NeverDirectSendsUploadsAndTunnelsThroughIt) {
  const Squid squid{net, "squid", "icp_port 3130"};
  restart(net, "ours", "--parent squid:3128:3130 --never-direct");

  EXPECT_EQ(net.fetch("ours", "/form", {"--data", "a=b"}).status, 200);
  EXPECT_TRUE(is_whole(net.fetch("ours", "http://origin:443/file", {"--proxytunnel"}), "/file"));

  EXPECT_EQ(net.origin().requests().at(0).body, "a=b");
  for (const ServedRequest& request : net.origin().requests()) EXPECT_EQ(request.client.address, net.address("squid"));
}

TEST_F(BesideSquid, AsItsParent) {
  const Squid squid{net, "squid",
                    "icp_port 3130\nminimum_direct_rtt 0\nminimum_direct_hops 0\ncache_peer {ours} parent 3128 3130 "
                    "no-digest no-netdb-exchange"};
  net.fetch("ours", "/warm");

  for (const char* path : {"/cold", "/warm"}) EXPECT_TRUE(is_whole(net.fetch("squid", path), path));

  EXPECT_TRUE(squid.logs("/cold - FIRST_PARENT_MISS/10.0.1.1"));
  EXPECT_TRUE(squid.logs("/warm - PARENT_HIT/10.0.1.1"));
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(BesideSquid, AsItsSiblingBothWays) {
  const Squid squid{net, "squid",
                    "icp_port 3130\nminimum_direct_rtt 0\nminimum_direct_hops 0\ncache_peer {ours} sibling 3128 3130 "
                    "no-digest no-netdb-exchange"};
  restart(net, "ours", "--sibling squid:3128:3130 --peer-timeout 5s");

  give_a_date("/theirs");
  EXPECT_EQ(way_of(net.fetch("ours", "/ours")), "direct");
  EXPECT_TRUE(is_whole(net.fetch("squid", "/ours"), "/ours"));
  EXPECT_TRUE(is_whole(net.fetch("squid", "/theirs"), "/theirs"));
  EXPECT_EQ(way_of(net.fetch("ours", "/theirs")), "sibling-hit");

  EXPECT_TRUE(squid.logs("/ours - SIBLING_HIT/10.0.1.1"));
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

/// Figure 5, where c1 is a Squid with the documented lines and a sidecar.
struct Sidecar : testing::Test {
  explicit Sidecar(int max_intercepts = 2)
      : net{patient("figure5")
                .set(Role::cache, "--max-intercepts", std::to_string(max_intercepts))
                .set("c1", "--listen", "127.0.0.1:3129")
                .set("c1", "--sidecar", "127.0.0.1:3128:3131")} {
    EXPECT_TRUE(eventually([&] { return net.metric("r1", "translucent_agent_live_caches") == 1; }));
    const auto probes = [&] { return net.metric("c1", "translucent_cache_icp_probes_total"); };
    EXPECT_TRUE(eventually([&, enough = probes() + 2] { return probes() >= enough; }));
  }

  Testbed net;
  Squid squid{net, "c1", documented("guides/squid.md", "icp_port 3131")};
};

TEST_F(Sidecar, AChainOfOursSquidAndOurs) {
  const HttpMessage response = net.fetch("cc", "/file");

  EXPECT_TRUE(is_whole(response, "/file"));
  EXPECT_THAT(response.field("Via"), testing::MatchesRegex("1.1 c2-.*, 1.1 c1-.*, 1.1 c1 .squid/5.*, 1.1 cc-.*"));
  EXPECT_FALSE(net.origin().requests().at(0).has("Translucent-Intercepts"));
  EXPECT_EQ(net.metric("c1", "translucent_cache_memory_objects"), 0);

  Capture capture = net.capture_messages();
  EXPECT_TRUE(is_whole(net.fetch("cc2", "/file"), "/file"));
  EXPECT_THAT(icp_messages(capture, net), Contains("c1 > cc2: HIT (2)"));
  EXPECT_TRUE(squid.logs("TCP_MEM_HIT/200 .*/file"));
}

TEST_F(Sidecar, SquidsOwnClientsGetDiscoveryButNotItsLoopback) {
  for (const char* path : {"/1", "/2", "/3"}) EXPECT_THAT(net.fetch("c1", path).field("Via"), StartsWith("1.1 c2-"));
  EXPECT_EQ(net.curl("c1", {"--proxy", "127.0.0.1:3129", "http://127.0.0.1:9128/metrics"}).status, 403);
}

TEST_F(Sidecar, EitherMayFailWithoutARequestFailing) {
  squid.process().signal(SIGSTOP);
  EXPECT_TRUE(eventually([&] { return net.metric("r1", "translucent_agent_live_caches") == 0; }));
  EXPECT_THAT(net.fetch("cc", "/first").field("Via"), testing::MatchesRegex("1.1 c2-[^,]*, 1.1 cc-.*"));

  squid.process().signal(SIGCONT);
  net.kill("c1");
  EXPECT_TRUE(is_whole(net.fetch("c1", "/second"), "/second"));
}

struct SidecarAtTheLimit : Sidecar {
  SidecarAtTheLimit() : Sidecar{1} {}
};

TEST_F(SidecarAtTheLimit, TheHopCountSurvivesTheTripThroughSquid) {
  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), StartsWith("1.1 c1-"));
}

TEST_F(BesideSquid, ASidecarCanNameASquidOnAnotherHost) {
  const Squid squid{net, "squid", "icp_port 3130"};
  Process sidecar =
      net.site().spawn("decoy", {"translucent-cache", "--sidecar", "squid:3128:3130"}, net.site().log_file("decoy"));
  ASSERT_TRUE(net.comes_to_log("decoy", "info: ready"));
  restart(net, "ours", "--translucent --discovery-timeout 5s");

  EXPECT_THAT(net.fetch("ours", "/file").field("Via"), StartsWith("1.1 squid"));
}

}  // namespace
}  // namespace translucent::testbed
