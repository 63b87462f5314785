// The exchange of the USC report, on its own topologies; netns-testbed/topologies has their diagrams.
#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

TEST(Figure5, TheMessagesComeInOrderAndOnlyTheLastCacheFetches) {
  Testbed net{patient("figure5")};
  Capture capture = net.capture_messages();

  const HttpMessage response = net.fetch("cc", "/file");

  EXPECT_TRUE(is_whole(response, "/file"));
  EXPECT_THAT(icp_messages(capture, net), testing::ElementsAreArray(figure5_messages));
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c2")));
  EXPECT_FALSE(net.origin().requests().at(0).has("Translucent-Intercepts"));
  EXPECT_THAT(response.field("Via"), testing::MatchesRegex("1.1 c2-.*, 1.1 c1-.*, 1.1 cc-.*"));
  EXPECT_EQ(response.field("Cache-Status"),
            "c2; fwd=uri-miss; fwd-status=200; stored; detail=direct, "
            "c1; fwd=uri-miss; fwd-status=200; stored; detail=translucent, "
            "cc; fwd=uri-miss; fwd-status=200; stored; detail=translucent");
}

TEST(Figure5, EachCacheKeepsACopyAndASecondSiteHitsOnThePath) {
  Testbed net{patient("figure5")};
  net.fetch("cc", "/file");

  EXPECT_THAT(net.fetch("cc2", "/file").field("Cache-Status"), HasSubstr("c1; hit"));

  for (const char* cache : {"cc", "c1", "c2"}) EXPECT_THAT(cache_status(net.fetch(cache, "/file")), HasSubstr("; hit"));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST(Figure5, ARememberedHopCostsNoIcp) {
  Testbed net{patient("figure5")};
  net.fetch("cc", "/first");
  Capture capture = net.capture_messages();

  net.fetch("cc", "/second");

  EXPECT_THAT(icp_messages(capture, net), IsEmpty());
  EXPECT_THAT(net.origin().clients_of("/second"), ElementsAre(net.address("c2")));
}

TEST(Figure5, WithATtlOfZeroEveryMissRunsTheExchangeOnce) {
  Testbed net{patient("figure5").set(Role::cache, "--next-hop-ttl", "0").set(Role::cache, "--threads", "1")};
  Capture capture = net.capture_messages();

  for (const char* path : {"/a", "/b", "/c"}) net.fetch("cc", path);

  EXPECT_THAT(icp_messages(capture, net), SizeIs(3 * 8));
}

TEST(Figure5, AHopInUseIsRefreshedInTheBackground) {
  Testbed net{patient("figure5").set("cc", "--next-hop-ttl", "1s")};
  int count = 0;

  ASSERT_TRUE(eventually([&] {
    net.fetch("cc", fmt::format("/{}", ++count));
    return net.metric("r1", "translucent_agent_answered_total") >= 3;
  }));

  for (const ServedRequest& request : net.origin().requests()) EXPECT_EQ(request.client.address, net.address("c2"));
}

TEST(Figure5, NoSecretOfTheUrlTravelsInIcp) {
  Testbed net{patient("figure5")};
  Capture capture{net.site(), {"r1", "r2"}, "udp and not host 10.0.2.1 and not host 10.0.4.1"};  // Not their probes.

  net.fetch("cc", "/path?token=secret");

  ASSERT_THAT(capture.packets(), Not(IsEmpty()));
  for (const CapturedPacket& packet : capture.packets()) {
    EXPECT_THAT(std::string{as_text(packet.bytes)},
                testing::AllOf(HasSubstr("http://origin/path"), Not(HasSubstr("secret"))));
  }
}

TEST(Figure5, ANextHopMayUseOtherPorts) {
  Testbed net{patient("figure5")
                  .set("r1", "--cache", "{c1}:4000")
                  .set("c1", "--icp-port", "4000")
                  .set("c1", "--listen", "8080")};

  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), HasSubstr("c1-"));
}

TEST(Figure5, CachesWithOneNameStillChain) {
  Testbed net{patient("figure5").set(Role::cache, "--name", "same")};

  net.fetch("cc", "/file");

  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c2")));
}

TEST(Figure5, DiscoveryWorksThroughNat) {
  // cc ── home (NAT, stateful firewall) ── r1 (NAT too) ── origin
  //                                        └─ c1
  Testbed net{topology(R"(
      cache cc --translucent --discovery-timeout 5s
      router home
      agent r1 --cache {c1}
      cache c1
      origin origin
      link cc home
      link home r1
      link r1 c1
      link r1 origin)")};
  net.shell("home", R"(iptables -t nat -A POSTROUTING -o eth1 -j MASQUERADE --random
                       iptables -A FORWARD -i eth1 -m conntrack ! --ctstate ESTABLISHED,RELATED -j DROP)");
  net.shell("r1", "iptables -t nat -A POSTROUTING -o eth2 -j MASQUERADE; ip route del 10.0.1.0/24");

  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), HasSubstr("c1-"));
}

TEST(Figure5, DiscoveryWorksWithStrictReversePathFiltering) {
  Testbed net{patient("figure5")};
  for (const Node& node : net.topology().nodes) net.sysctl(node.name, "net.ipv4.conf.all.rp_filter", "1");

  net.fetch("cc", "/file");

  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c2")));
}

TEST(Figure5, RepliesMayReturnThroughAnotherRouter) {
  //       ┌─ r1 ─┐           requests go by r1, and all that c1 and the origin send returns by r2
  // cc ───┤      ├─── c1, origin
  //       └─ r2 ─┘
  Testbed net{topology(R"(
      cache cc --translucent --discovery-timeout 5s
      agent r1 --cache {c1}
      router r2
      cache c1
      origin origin
      link cc r1 r2
      link r1 r2 c1 origin)")};
  net.route("c1", "cc", "r2");
  net.route("origin", "cc", "r2");
  Capture detour{net.site(), {"r2"}, "tcp"};

  EXPECT_TRUE(is_whole(net.fetch("cc", "/file"), "/file"));

  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c1")));
  EXPECT_THAT(detour.packets(), Not(IsEmpty()));
}

TEST(Figure5, ADownloadOutlastsAChangeOfRoute) {
  //       ┌─ r1 ─┐           r1 names c1 and r2 names c2; bench/route-flap does this at scale
  // cc ───┤      ├─── c1, c2, origin
  //       └─ r2 ─┘
  Testbed net{topology(R"(
      cache cc --translucent --discovery-timeout 5s
      agent r1 --cache {c1}
      agent r2 --cache {c2}
      cache c1
      cache c2
      origin origin
      link cc r1 r2
      link r1 r2 c1 c2 origin)")};
  const Gate gate;
  net.origin().handle("/file", pausing_after(100'000, gate));
  HttpStream client = ask(net, get("/file?size=1M"), "cc");
  gate.wait_for_arrivals();

  for (const char* node : {"c1", "c2", "origin"}) {
    net.route("cc", node, "r2");
    net.route(node, "cc", "r2");
  }
  net.cut("r1", "cc");
  gate.open();

  EXPECT_TRUE(is_whole(client.read_response(), "/file?size=1M"));
  EXPECT_THAT(net.origin().clients_of("/file?size=1M"), ElementsAre(net.address("c1")));
  EXPECT_EQ(net.metric("cc", "translucent_cache_resumed_bodies_total"), 0);
}

TEST(Figure5, AGibibytePassesWithinTheCachesMemoryBudget) {
  Testbed net{patient("figure5").set(Role::cache, "--memory-size", "16M")};
  net.origin().handle("/endless", [](const ServedRequest&, HttpStream& stream) {
    const std::string piece = "100000\r\n" + std::string(mebibyte, 'x') + "\r\n";
    stream.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n\r\n");
    for (int i = 0; i < 1024; ++i) stream.send(piece);
    stream.send("0\r\n\r\n");
  });
  net.fetch("cc", "/warm-up");
  const std::uint64_t at_rest = net.process("cc").peak_memory();

  for (const char* url : {"http://origin/large?size=1073741824", "http://origin/endless"}) {
    const std::string through_caches = net.shell("cc", fmt::format("curl -sS --proxy cc:3128 '{}' | cksum", url), 2min);
    EXPECT_THAT(through_caches, EndsWith(" 1073741824\n"));
    EXPECT_EQ(through_caches, net.shell("origin", fmt::format("curl -sS '{}' | cksum", url), 2min));
  }

  EXPECT_EQ(net.origin().clients_of("/endless").at(0), net.address("c2"));
  for (const char* cache : {"cc", "c1", "c2"}) {
    EXPECT_LT(net.process(cache).peak_memory(), at_rest + 16 * mebibyte) << cache;
  }
}

/// As in the report, the cache that a router names is the one that fetches.
Topology figure1_with_no_meshes() {
  return patient("figure1").set(Role::cache, "--mesh", "none");
}

class Figure1 : public testing::TestWithParam<int> {};

TEST_P(Figure1, MaxInterceptsLimitsTheChain) {
  const Words chain{"cc", "c1", "c3", "c6"};
  Testbed net{figure1_with_no_meshes().set(Role::cache, "--max-intercepts", std::to_string(GetParam()))};

  const HttpMessage response = net.fetch_from("client", "cc", "/file");

  EXPECT_TRUE(is_whole(response, "/file"));
  EXPECT_EQ(std::ranges::count(response.field("Via"), ','), GetParam());
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address(chain.at(GetParam()))));
}

INSTANTIATE_TEST_SUITE_P(ZeroToThree, Figure1, testing::Range(0, 4));

TEST(Figure1Rotation, R3NamesC3C4AndC5InTurn) {
  Testbed net{figure1_with_no_meshes()
                  .set(Role::cache, "--max-intercepts", "2")
                  .set(Role::cache, "--next-hop-ttl", "0")
                  .set(Role::cache, "--threads", "1")};

  for (int i = 0; i < 6; ++i) net.fetch_from("client", "cc", fmt::format("/{}", i));

  Words fetchers;
  for (const ServedRequest& request : net.origin().requests()) {
    fetchers.push_back(net.topology().name_at(request.client.address));
  }
  EXPECT_THAT(fetchers, ElementsAre("c3", "c4", "c5", "c3", "c4", "c5"));
}

}  // namespace
}  // namespace translucent::testbed
