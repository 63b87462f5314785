// Faults that a cluster has to survive, over IPv4 and over IPv6. tests/cfp/ checks the times, and bench/failover shows
// them.
#include <csignal>

#include "icp/encode.h"
#include "tests/e2e/cluster.h"

namespace translucent::testbed {
namespace {

struct Failover : testing::TestWithParam<std::tuple<bool, bool>> {
  static bool is_v6() { return std::get<0>(GetParam()); }
  static Cluster cluster_of(int size, const std::string& options = "--preempt-delay 0") {
    return Cluster{{size, is_v6(), options, std::get<1>(GetParam())}};
  }
};

TEST_P(Failover, TheAddressLeavesADeadCacheAndReturnsWithIt) {
  Cluster cluster = cluster_of(3);
  cluster.net.kill("m1");
  EXPECT_TRUE(cluster.settles_on("m2"));
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "the cache fails its check: Connection re"));
  cluster.net.stop("m2");
  EXPECT_TRUE(cluster.settles_on("m3"));

  cluster.net.start("m1");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, TheAddressLeavesAHungCacheWhoseHostStillAnswers) {
  Cluster cluster = cluster_of(2);
  cluster.net.process("m1").signal(SIGSTOP);
  EXPECT_TRUE(cluster.settles_on("m2"));
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "no answer in time"));

  cluster.net.process("m1").signal(SIGCONT);
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, TheAddressOfAKilledDaemonGoesByItself) {
  Cluster cluster = cluster_of(2);
  const std::string routes = "ip route; ip -6 route | grep fd00 || true";
  const std::string routes_of_a_backup = cluster.net.shell("m2", routes);
  cluster.net.kill("m1.cfpd");
  EXPECT_TRUE(cluster.settles_on("m2"));
  EXPECT_EQ(cluster.net.shell("m2", routes), routes_of_a_backup);

  cluster.net.start("m1.cfpd");
  EXPECT_TRUE(cluster.settles_on("m1"));
  EXPECT_EQ(cluster.net.shell("m2", routes), routes_of_a_backup);
}

TEST_P(Failover, TheHoldersOwnConnectionsDoNotLeaveFromTheAddress) {
  Cluster cluster = cluster_of(2);
  const std::string suffix = is_v6() ? ".v6" : "";
  EXPECT_THAT(cluster.net.shell("m1", fmt::format("ip route get {}", cluster.net.address("client" + suffix))),
              HasSubstr(fmt::format("src {} ", cluster.net.address("m1" + suffix))));
}

TEST_P(Failover, TheHolderAnswersIcpFromTheAddress) {
  Cluster cluster = cluster_of(2, "--ping-timeout 1h --check-timeout 1h");
  const UdpSocket asker = cluster.net.udp_socket("client");
  const Endpoint service{cluster.net.address("service"), icp::default_port};
  asker.send(service, icp::encode(icp::Query{.url = "http://origin/"}).value());
  EXPECT_EQ(asker.receive().source, service);
}

TEST_P(Failover, PeriodicAnnouncementsMendAWrongNeighbourEntry) {
  Cluster cluster = cluster_of(2, is_v6() ? "--announce-interval 1s" : "");
  cluster.let_pings_pass("m1.cfpd", 40);  // Beyond the burst that follows a takeover.
  cluster.net.shell("client", fmt::format("ip neighbour replace {} lladdr 02:00:00:00:00:01 dev eth0 nud stale",
                                          cluster.net.address("service")));
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, ACleanStopHandsOverWithoutWaitingForATimeOut) {
  Cluster cluster = cluster_of(2, "--ping-timeout 1h");
  EXPECT_EQ(cluster.net.stop("m1.cfpd"), 0);
  EXPECT_THAT(cluster.net.holders("service"), Not(Contains("m1")));
  EXPECT_TRUE(cluster.settles_on("m2"));
}

TEST_P(Failover, APausedDaemonFindsItsPlaceAgain) {
  // Not from the start, or m2 would keep the address if m1 were slow to come up.
  Cluster cluster = cluster_of(2);
  cluster.net.topology().node("m2.cfpd").arguments.emplace_back("--no-preempt");
  cluster.restart("m2.cfpd");
  cluster.let_pings_pass("m1.cfpd");
  cluster.net.process("m1.cfpd").signal(SIGSTOP);
  EXPECT_TRUE(cluster.settles_on("m2"));

  cluster.net.process("m1.cfpd").signal(SIGCONT);
  cluster.let_pings_pass("m2.cfpd");
  EXPECT_TRUE(cluster.settles_on("m2"));
}

TEST_P(Failover, APartitionHealsToOneHolderAndRightNeighbourEntries) {
  Cluster cluster = cluster_of(2);
  cluster.net.cut("m1", "client");
  ASSERT_TRUE(eventually([&] { return cluster.net.holders("service") == Words{"m1", "m2"}; }));

  cluster.net.mend("m1", "client");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, AOneWayPartitionHasOneHolderEvenWhileItLasts) {
  Cluster cluster = cluster_of(2);
  cluster.block("m1", "m2");
  EXPECT_TRUE(cluster.settles_on("m2"));

  cluster.unblock("m2");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, AMemberThatCannotReachTheWitnessLetsGo) {
  Cluster cluster = cluster_of(2, is_v6() ? "--witness {gateway.v6}" : "--witness {gateway}");
  cluster.net.cut("m1", "client");
  EXPECT_TRUE(cluster.settles_on("m2"));
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "no witness answers"));

  cluster.net.mend("m1", "client");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST_P(Failover, AMemberThatLosesItsOwnAddressLetsGoUntilItIsBack) {
  Cluster cluster = cluster_of(2);
  const std::string own = is_v6() ? "fd00:0:0:1::3/64" : "10.0.1.3/24";
  cluster.net.shell("m1", fmt::format("ip address del {} dev eth0", own));
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "eth0 has lost this member's own address"));
  EXPECT_TRUE(cluster.settles_on("m2"));

  cluster.net.shell("m1", fmt::format("ip address add {} dev eth0", own));
  EXPECT_TRUE(cluster.settles_on("m1"));
  cluster.net.stop("m1.cfpd");
  EXPECT_THAT(cluster.net.shell("m1", "ip address"), HasSubstr(own));
}

TEST_P(Failover, SixteenMembersGetByWithTheLastOne) {
  Cluster cluster = cluster_of(16, "--ping-timeout 1s");
  for (int i = 1; i < 16; ++i) cluster.net.kill(fmt::format("m{}.cfpd", i));
  EXPECT_TRUE(cluster.settles_on("m16"));
}

INSTANTIATE_TEST_SUITE_P(Families, Failover, testing::Combine(testing::Bool(), testing::Bool()), [](const auto& test) {
  return fmt::format("ipv{}{}", std::get<0>(test.param) ? 6 : 4, std::get<1>(test.param) ? "_with_defaults" : "");
});

TEST(FailoverOfTwo, AMemberWithoutACarrierLetsGo) {
  Cluster cluster{{.options = "--preempt-delay 0"}};
  cluster.net.shell("m1", "ip link set eth0 down");
  EXPECT_TRUE(cluster.settles_on("m2"));
  cluster.net.shell("m1", "ip link set eth0 up");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(FailoverOfTwo, ThePreemptionDelayKeepsTheAddressFromAFlappingMember) {
  constexpr Duration delay = 3s;
  Cluster cluster{{.options = "--preempt-delay 3s --ping-timeout 1h --check-timeout 1h"}};
  Testbed& net = cluster.net;
  const auto m2_hears_health = [&](double health) {
    ASSERT_TRUE(eventually([&] { return net.metric("m1.cfpd", "translucent_cfp_healthy") == health; }));
    cluster.let_pings_pass("m2.cfpd", 3);
  };
  net.kill("m1");
  ASSERT_TRUE(cluster.settles_on("m2"));

  // Its healthy spells add up to more than the delay, so one that was not counted afresh would run out.
  for (Duration healthy_in_all{}; healthy_in_all < delay * 3 / 2 && !HasFailure();) {
    const double takeovers = cluster.takeovers("m1.cfpd");
    const Instant start = Clock::now();
    net.start("m1");
    m2_hears_health(1);
    const Instant heard = Clock::now();
    cluster.let_pings_pass("m2.cfpd");
    healthy_in_all += Clock::now() - heard;
    net.kill("m1");
    m2_hears_health(0);
    // A machine that stalls can stretch a spell beyond the delay, and then the address is right to move.
    if (Clock::now() - start >= delay) continue;
    EXPECT_EQ(cluster.takeovers("m1.cfpd"), takeovers);
    EXPECT_THAT(net.holders("service"), ElementsAre("m2"));
  }

  net.start("m1");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(FailoverOfTwo, TheReportsFormAndTimersWork) {
  Cluster cluster{{}};
  for (const auto& [daemon, role, peer] :
       {std::tuple{"m1.cfpd", "backup", "{m2}"}, {"m2.cfpd", "representative", "{m1}"}}) {
    cluster.net.stop(daemon);
    cluster.net.topology().node(daemon).arguments = {"--cluster-ip",    "{service}/24", "--interface",    "eth0",
                                                     "--role",          role,           "--peer",         peer,
                                                     "--poll-interval", "3s",           "--ping-timeout", "3s"};
  }
  cluster.net.start_together({"m1.cfpd", "m2.cfpd"});
  EXPECT_TRUE(cluster.settles_on("m2"));

  cluster.net.kill("m2.cfpd");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(FailoverOfThree, MembersBootAndReloadTogetherAHundredTimes) {
  // No member is given up on while a busy machine is still starting it.
  Cluster cluster{{.size = 3, .options = "--ping-timeout 10s --check-timeout 10s"}};
  Testbed& net = cluster.net;
  const Words daemons{"m3.cfpd", "m2.cfpd", "m1.cfpd"};
  for (int round = 0; round < 100; ++round) {
    for (const std::string& daemon : daemons) net.kill(daemon);
    net.start_together(daemons);
    for (const std::string& daemon : daemons) net.process(daemon).signal(SIGHUP);

    ASSERT_TRUE(eventually([&] { return !net.holders("service").empty(); }));
    for (const std::string& daemon : daemons) net.reload(daemon);
    ASSERT_THAT(net.holders("service"), ElementsAre("m1")) << "in round " << round;
  }
  for (const char* daemon : {"m2.cfpd", "m3.cfpd"}) EXPECT_THAT(net.log(daemon), Not(HasSubstr("now holder")));
}

TEST(ClusterBehindAnAgent, IsNamedAndAnswersByItsAddressWhoeverHoldsIt) {
  Testbed net{patient("cluster")
                  .set("cc", "--next-hop-ttl", "0")
                  .set(Role::cache, "--mesh", "none")
                  .set(Role::cfpd, "--ping-timeout", "10s")
                  .set(Role::cfpd, "--check-timeout", "10s")};
  for (const std::string holder : {"c1", "c2"}) {
    ASSERT_TRUE(eventually([&] { return net.holders("pair") == Words{holder}; }));
    // The address comes before its announcement, and the agent may have given up on it meanwhile.
    ASSERT_TRUE(eventually([&] {
      return net.curl("r1", {"--max-time", "1", "pair:3128/.translucent/health"}).status == 200;
    }));
    ASSERT_TRUE(eventually([&] { return net.metric("r1", "translucent_agent_live_caches") == 1; }));
    Capture capture = net.capture_messages();
    const std::string path = "/through-" + holder;

    EXPECT_TRUE(is_whole(net.fetch("cc", path), path));

    EXPECT_THAT(icp_messages(capture, net),
                testing::IsSupersetOf({"r1 > cc: NEXT_HOP (12) hops 0, try pair", "pair > cc: MISS (3)"}));
    EXPECT_THAT(net.origin().clients_of(path), ElementsAre(net.address(holder)));
    net.kill(holder);
  }
  EXPECT_GE(net.metric("r1", "translucent_agent_passed_total{reason=\"from_own_cache\"}"), 2);
}

/// What a client gets of `body` if the holder is cut off half-way. The other member then answers the health probes.
std::string download_across_a_failover(std::string_view head, const std::string& body) {
  Testbed net{patient("cluster").set(Role::cache, "--mesh", "none")};
  if (!eventually([&] { return net.holders("pair") == Words{"c1"}; })) fail("the cluster did not start");
  // The first answer to a discovery may have come before the address did.
  int tries = 0;
  const auto uses_cluster = [&] { return way_of(net.fetch("cc", fmt::format("/{}", ++tries))) == "translucent"; };
  if (!eventually(uses_cluster)) fail("the cluster is not used");
  net.origin().handle("/file", [text = response_text(head, body), c1 = net.address("c1")](auto& request, auto& stream) {
    stream.send(text.substr(0, request.client.address == c1 ? text.size() / 2 : text.size()));
  });
  HttpStream client = net.connect("cc", "cc");
  client.send(get("/file"));
  client.read_response_head();
  const std::string beginning = client.read(body.size() / 4);
  // No acknowledgement may be outstanding, for the new holder would answer that with a reset.
  const auto is_acknowledged = [&] {
    return net.shell("c1", "ss -Hti sport 3128").find("unacked") == std::string::npos;
  };
  if (!eventually(is_acknowledged)) fail("the transfer did not come to a stand");

  net.cut("c1", "r1");

  const std::string rest = client.read(body.size() - beginning.size());
  EXPECT_THAT(net.origin().clients_of("/file"), Not(Contains(net.address("cc"))));
  return beginning + rest;
}

TEST(ClusterBehindAnAgent, ABodyGoesOnWhenItsSenderLosesTheAddress) {
  const std::string body = Origin::body("/size=10000");
  EXPECT_TRUE(download_across_a_failover("200 OK\r\nCache-Control: max-age=60\r\nETag: \"1\"", body) == body);
}

TEST(ClusterBehindAnAgent, ABodyWithNoValidatorDoesNotHangThen) {
  const std::string body = Origin::body("/size=10000");
  const std::string got = download_across_a_failover("200 OK\r\nCache-Control: no-store", body);

  EXPECT_GE(got.size(), body.size() / 4);
  EXPECT_THAT(body, StartsWith(got));
}

}  // namespace
}  // namespace translucent::testbed
