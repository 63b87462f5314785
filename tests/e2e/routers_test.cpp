// Whole networks of agents and caches: IPv6, the edge, the report's alternatives, faults of routers, and scale.
#include <csignal>

#include "common/text.h"
#include "icp/encode.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

Topology figure5_with_ipv6() {
  return topology(patient("figure5").source + "ipv6\n")
      .set(Role::cache, "--discovery-timeout", "5s")
      .set("r1", "--cache", "{c1.v6}")
      .set("r2", "--cache", "{c2.v6}");
}

Topology with_switch(Topology changed, std::string_view node, const std::string& option) {
  changed.node(node).arguments.push_back(option);
  return changed;
}

TEST(Ipv6, TheWholeExchangeRunsWithNoIpv4AtAll) {
  Testbed net{figure5_with_ipv6()};
  for (const char* node : {"cc", "c1", "c2"}) net.shell(node, "ip -4 address flush dev eth0");
  Capture capture = net.capture_messages();

  // This name has addresses of both families.
  EXPECT_TRUE(is_whole(net.curl("cc", {"--proxy", "[::1]:3128", "http://origin.dual/file"}), "/file"));

  EXPECT_THAT(icp_messages(capture, net), testing::ElementsAreArray(figure5_messages));
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c2.v6")));
}

TEST(Ipv6, EitherFamilyOfOriginGoesThroughCachesOfEither) {
  Testbed net{figure5_with_ipv6().set("r1", "--cache", "{c1} members={c1.v6}")};
  for (const char* host : {"origin", "origin.v6", "origin.dual"}) {
    EXPECT_THAT(net.fetch("cc", fmt::format("http://{}/file", host)).field("Via"),
                testing::MatchesRegex("1.1 c2-.*, 1.1 c1-.*, 1.1 cc-.*"))
        << host;
  }
}

TEST(Edge, NoQueryLeavesAndNobodyWaits) {
  Testbed net{with_switch(
      patient("figure5").set(Role::cache, "--max-intercepts", "9").set(Role::cache, "--discovery-timeout", "1h"), "r2",
      "--edge")};
  net.shell("origin", "iptables -A INPUT -p udp -j DROP");
  Capture outside{net.site(), {"origin"}, "udp"};

  EXPECT_TRUE(is_whole(net.fetch("cc", "/file"), "/file"));
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c2")));

  net.kill("c2");
  ASSERT_TRUE(eventually([&] { return net.metric("r2", "translucent_agent_live_caches") == 0; }));
  net.reload("c1");
  EXPECT_TRUE(is_whole(net.fetch("cc", "/second"), "/second"));

  EXPECT_TRUE(eventually([&] { return net.metric("r2", "translucent_agent_answered_none_total") == 2; }));
  EXPECT_THAT(outside.packets(), IsEmpty());
}

TEST(Routers, WithNoLiveCacheTheNextRouterAnswers) {
  Testbed net{patient("figure5")};
  net.kill("c1");
  ASSERT_TRUE(eventually([&] { return net.metric("r1", "translucent_agent_live_caches") == 0; }));

  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), testing::MatchesRegex("1.1 c2-[^,]*, 1.1 cc-.*"));
}

TEST(Forward, TheCacheAnswersTheForwardedQueryToTheAsker) {
  Testbed net{with_switch(patient("figure5").set("cc", "--next-hop-ttl", "0").set("cc", "--discovery-timeout", "10s"),
                          "r1", "--forward")};
  // The asker's own opcode 13 never arrives. The router's does, late enough for the asker to be listening by then.
  net.shell("r1", "iptables -A FORWARD -o eth1 -p udp --dport 3130 -j DROP");
  net.process("c1").signal(SIGSTOP);
  HttpStream client = ask(net, get("/file"), "cc");
  ASSERT_TRUE(eventually([&] { return !net.shell("r1", "iptables -vnxL FORWARD | awk '$1 > 0 && /DROP/'").empty(); }));
  net.process("c1").signal(SIGCONT);

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_TRUE(
      eventually([&] { return net.metric("cc", "translucent_cache_discoveries_total{result=\"found\"}") == 1; }));
  EXPECT_EQ(net.metric("r1", "translucent_agent_forwarded_total"), 1);
}

TEST(Forward, DiscoveryStillWorksWhereThatAnswerIsLost) {
  Testbed net{with_switch(patient("figure5"), "r1", "--forward")};
  net.shell("r1", fmt::format("iptables -A OUTPUT -s {} -j DROP", net.address("cc")));
  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), HasSubstr("c1-"));
}

TEST(BypassPort, OnlyDiscoveriesUsePort3130) {
  Testbed net{patient("figure5").set(Role::agent, "--bypass-port", "3131").set(Role::cache, "--bypass-port", "3131")};
  Capture capture{net.site(), {"cc", "c1", "c2"}, "udp port 3130"};

  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), StartsWith("1.1 c2-"));

  EXPECT_THAT(icp_messages(capture, net), testing::AllOf(SizeIs(4), Each(Not(HasSubstr("NO_INTERCEPT")))));
}

/// Every miss asks the routers, and one client keeps fetching until the test ends.
struct UnderLoad : testing::Test {
  void let_requests_pass() {
    const int enough = done + 10;
    ASSERT_TRUE(eventually([&] { return done >= enough; }));
  }

  bool answers_again() {
    const double before = net.metric("r1", "translucent_agent_answered_total");
    return eventually([&] { return net.metric("r1", "translucent_agent_answered_total") > before + 10; });
  }

  Testbed net{valid(Topology::load("figure5")).set(Role::cache, "--next-hop-ttl", "0")};
  std::atomic<int> done = 0;
  std::jthread client{[this](const std::stop_token& stop) {
    HttpStream stream = net.connect("cc", "cc");
    for (; !stop.stop_requested(); ++done, std::this_thread::sleep_for(2ms)) {
      const std::string path = fmt::format("/{}", done.load());
      stream.send(get(path));
      ASSERT_TRUE(is_whole(stream.read_response(), path));
    }
  }};
};

TEST_F(UnderLoad, AnAgentIsKilledOrFrozen) {
  net.kill("r1");
  let_requests_pass();
  net.start("r1");
  EXPECT_TRUE(answers_again());

  net.process("r1").signal(SIGSTOP);
  let_requests_pass();
  net.process("r1").signal(SIGCONT);
  EXPECT_TRUE(answers_again());
}

TEST_F(UnderLoad, AnAgentIsFlooded) {
  const UdpSocket flooder = net.udp_socket("cc2");
  const auto query = icp::encode(icp::Query{{.request_number = 1}, {}, "http://origin/"}).value();
  for (int burst = 0; burst < 20; ++burst) {
    for (int i = 0; i < 10'000; ++i) flooder.send({net.address("origin"), 3130}, query);
    EXPECT_EQ(net.curl("cc2", {"http://origin/direct"}).status, 200);
  }
  let_requests_pass();
  EXPECT_TRUE(answers_again());
}

TEST_F(UnderLoad, TheFirewallIsFlushedAndReloaded) {
  const int rules = queue_rules(net, "r1");
  const Words changes{peer_program("sbin/nft") + " flush ruleset",
                      "for table in $(cat /proc/net/ip_tables_names); do iptables-legacy -t $table -F; done",
                      "iptables-legacy-save | iptables-legacy-restore",
                      "iptables-legacy-save | sed /^-A/d | iptables-legacy-restore"};
  for (const std::string& change : changes) {
    net.shell("r1", change);
    let_requests_pass();
    EXPECT_TRUE(answers_again()) << change;
  }
  EXPECT_TRUE(eventually([&] { return queue_rules(net, "r1") == rules; }));
}

/// Routers in a binary tree, with the origin at its root. Each has a cache and, but for one, two clients.
Topology tree_of_routers(int count) {
  std::string text = "origin origin\nlink r1 origin 198.51.100.0/24\n";
  for (int i = 1; i <= count; ++i) {
    text += fmt::format("agent r{0} --cache {{c{0}}} {1}\nhost a{0}\nlink r{0} c{0}\n", i, i == 1 ? "--edge" : "");
    text += fmt::format("cache c{} --translucent --max-intercepts 9 --discovery-timeout 10s --threads 1\n", i);
    text += i == 1 ? "link r1 a1\n" : fmt::format("host b{0}\nlink r{0} a{0} b{0}\nlink r{0} r{1}\n", i, i / 2);
  }
  return topology(text);
}

TEST(Scale, FiftyRoutersInTwoHundredNamespacesFetchAFileOnce) {
  constexpr int routers = 50;
  Testbed net{tree_of_routers(routers)};
  ASSERT_THAT(net.topology().nodes, SizeIs(200));
  for (int i = 1; i <= routers; ++i) {
    ASSERT_TRUE(eventually([&] { return net.metric(fmt::format("r{}", i), "translucent_agent_live_caches") == 1; }));
  }

  const HttpMessage first = net.fetch_from("a50", "c50", "/file");
  Words chain;
  const std::string via = first.field("Via");
  for (const auto hop : split(via, ",")) chain.emplace_back(cut(split(hop).at(1), '-').first);
  EXPECT_THAT(chain, ElementsAre("c1", "c3", "c6", "c12", "c25", "c50"));

  for (int i = routers; i > 1; --i) {
    EXPECT_TRUE(is_whole(net.fetch_from(fmt::format("b{}", i), fmt::format("c{}", i), "/file"), "/file")) << i;
  }
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("c1")));
}

}  // namespace
}  // namespace translucent::testbed
