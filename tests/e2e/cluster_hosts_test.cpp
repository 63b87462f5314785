// translucent-cfpd on hosts that are routers, boot slowly, or have more than one way onto their link.
#include <csignal>

#include "common/text.h"
#include "tests/e2e/host_state.h"

namespace translucent::testbed {
namespace {

/// Of client, m1 and m2 on one link. No daemon runs until the test starts it.
struct ClusterHosts : testing::Test {
  void build(std::string_view lines) {
    Topology whole = topology(lines);
    const std::vector<Node> cfpds = std::exchange(whole.cfpds, {});
    net.emplace(whole);
    net->topology().cfpds = cfpds;
  }

  void start_both() { net->start_together({"m1.cfpd", "m2.cfpd"}); }
  bool comes_to_hold(const Words& holders) {
    return eventually([&] { return net->holders("service") == holders; });
  }

  /// One that the testbed would wait for in vain, since it is not ready yet.
  Process start_waiting(const std::string& member) {
    Words command{"translucent-cfpd"};
    for (const std::string& word : net->topology().node(member + ".cfpd").arguments) {
      command.push_back(valid(net->topology().expand(word)));
    }
    Process daemon = net->site().spawn(member, command, net->site().log_file(member + ".cfpd"));
    EXPECT_TRUE(net->comes_to_log(member + ".cfpd", "waiting, since"));
    return daemon;
  }

  void let_pings_pass(std::string_view daemon) {
    const auto accepted = [&] { return net->metric(daemon, "translucent_cfp_pings_total{result=\"accepted\"}"); };
    const double enough = accepted() + 10;
    ASSERT_TRUE(eventually([&] { return accepted() >= enough; }));
  }

  const std::string hosts = "defaults\nhost client\nhost m1\nhost m2\nlink client m1 m2\n";
  std::optional<Testbed> net;
};

TEST_F(ClusterHosts, ClientsKeepARouteThroughAnAddressThatRoutersShare) {
  build("defaults\nipv6\nhost client\nrouter m1\nrouter m2\nlink client m1 m2\ncluster6 service m1 m2");
  start_both();
  ASSERT_TRUE(comes_to_hold({"m1"}));
  const IpAddress service = net->address("service");
  net->shell("client",
             fmt::format("ip neighbour replace {0} lladdr 02:00:00:00:00:01 dev eth0 nud stale router", service));

  net->stop("m1.cfpd");
  const std::string hardware{split(net->shell("m2", "ip -brief link show eth0")).at(2)};
  const auto entry = [&] { return net->shell("client", fmt::format("ip neighbour show {}", service)); };
  ASSERT_TRUE(eventually([&] { return entry().find(hardware) != std::string::npos; }));
  EXPECT_THAT(entry(), HasSubstr(" router "));
}

TEST_F(ClusterHosts, AMemberWaitsForItsInterfaceAndThenForItsAddress) {
  build(hosts + "cluster service m1 m2 --preempt-delay 0");
  net->shell("m1", "ip link set eth0 down; ip address flush dev eth0; ip link set eth0 name later");
  Process stopped = start_waiting("m1");
  stopped.signal(SIGTERM);
  EXPECT_EQ(stopped.wait(patience), 0);

  const Process daemon = start_waiting("m1");
  net->start("m2.cfpd");
  EXPECT_THAT(net->log("m1.cfpd"), HasSubstr("no interface eth0"));
  net->shell("m1", "ip link set later name eth0 up");
  ASSERT_TRUE(net->comes_to_log("m1.cfpd", "no --member is an address of eth0"));
  net->shell("m1", "ip address add 10.0.1.2/24 dev eth0");
  EXPECT_TRUE(comes_to_hold({"m1"}));
}

TEST_F(ClusterHosts, AMemberWhoseAddressIsTentativeTakesNothing) {
  build(hosts + "ipv6\ncluster6 service m1 m2 --no-preempt");
  net->start("m2.cfpd");
  ASSERT_TRUE(comes_to_hold({"m2"}));
  net->sysctl("m1", "net.ipv6.conf.eth0.dad_transmits", "3");
  const std::string add_anew =
      fmt::format("ip address del {0}/64 dev eth0; ip address add {0}/64 dev eth0", net->address("m1.v6"));

  net->shell("m1", add_anew);
  const Process daemon = start_waiting("m1");
  ASSERT_TRUE(net->comes_to_log("m1.cfpd", "now backup"));
  net->shell("m1", add_anew);
  ASSERT_TRUE(net->comes_to_log("m1.cfpd", "tentative"));
  let_pings_pass("m2.cfpd");

  EXPECT_EQ(net->metric("m1.cfpd", "translucent_cfp_takeovers_total"), 0);
  EXPECT_THAT(net->holders("service"), ElementsAre("m2"));
}

TEST_F(ClusterHosts, MembersOnAMacvlanHearPingsThatComeByItsParent) {
  build(hosts + "cluster service m1 m2");
  for (const auto& [member, host] : {std::pair{"m1", 2}, {"m2", 3}}) {
    net->shell(
        member,
        fmt::format(
            "ip link add cluster up link eth0 type macvlan mode bridge; ip address add 10.0.1.1{}/24 dev cluster",
            host));
  }
  // The parent answers ARP for the macvlan's address too. This is the state when its answer has won.
  for (const auto& [member, other, host] : {std::tuple{"m1", "m2", 3}, {"m2", "m1", 2}}) {
    const std::string parent{split(net->shell(other, "ip -brief link show eth0")).at(2)};
    net->shell(member, fmt::format("ip neighbour replace 10.0.1.1{} lladdr {} dev cluster", host, parent));
    net->topology().node(fmt::format("{}.cfpd", member)).arguments = {
        "--cluster-ip", "{service}/24", "--interface", "cluster", "--member", "10.0.1.12", "--member", "10.0.1.13"};
  }
  start_both();
  let_pings_pass("m1.cfpd");
  let_pings_pass("m2.cfpd");
  EXPECT_TRUE(comes_to_hold({"m1"}));
}

TEST_F(ClusterHosts, AnotherHostsAddressIsRefusedUntilThatHostGivesItUp) {
  for (const bool is_v6 : {false, true}) {
    build(hosts + (is_v6 ? "ipv6\ncluster6" : "cluster") + " service m1 m2");
    const std::string address = fmt::format("{}/{} dev eth0", net->address("service"), is_v6 ? 64 : 24);
    net->shell("client", fmt::format("ip address add {} {}", address, is_v6 ? "nodad" : ""));
    const std::string hardware{split(net->shell("client", "ip -brief link show eth0")).at(2)};
    start_both();

    for (const char* daemon : {"m1.cfpd", "m2.cfpd"}) {
      EXPECT_TRUE(net->comes_to_log(daemon, fmt::format("the host at {} has it", hardware)));
      EXPECT_EQ(net->metric(daemon, "translucent_cfp_announcements_total"), 0);
    }
    EXPECT_THAT(net->run("m1", {"translucent", "cfp", "status"}).out, HasSubstr(hardware));
    net->shell("client", "ip address del " + address);
    EXPECT_TRUE(comes_to_hold({"m1"}));
  }
}

TEST_F(ClusterHosts, AMembersLeaseIsWaitedOutAndItsOwnAddressIsRefused) {
  build(hosts + "cluster service m1 m2");
  net->start("m1.cfpd");
  ASSERT_TRUE(comes_to_hold({"m1"}));
  net->kill("m1.cfpd");
  net->start("m2.cfpd");
  EXPECT_TRUE(comes_to_hold({"m2"}));
  EXPECT_THAT(net->log("m2.cfpd"), Not(HasSubstr("refusing")));

  net->stop("m2.cfpd");
  net->shell("m1", "ip address add 10.0.1.254/24 dev eth0");
  net->start("m2.cfpd");
  EXPECT_TRUE(net->comes_to_log("m2.cfpd", "has it, and is the member 10.0.1.2"));
  EXPECT_THAT(net->holders("service"), ElementsAre("m1"));

  net->stop("m2.cfpd");
  net->topology().node("m2.cfpd").arguments.emplace_back("--no-conflict-check");
  net->start("m2.cfpd");
  EXPECT_TRUE(comes_to_hold({"m1", "m2"}));
}

TEST_F(ClusterHosts, AMemberOfTwoWaitsForItsAddressInThePeersSubnet) {
  build(hosts + "cluster service m1 m2");
  net->topology().node("m1.cfpd").arguments = {"--cluster-ip", "10.9.0.9/24", "--interface", "eth0",
                                               "--role",       "backup",      "--peer",      "10.9.0.2"};
  const Process daemon = start_waiting("m1");
  net->shell("m1", "ip address add 10.9.0.1/24 dev eth0");
  EXPECT_TRUE(net->comes_to_log("m1.cfpd", "as 10.9.0.1"));
}

TEST_F(ClusterHosts, NoFormOfTheAddressChangesAnotherRouteOrSource) {
  build(
      "defaults\nipv6\nrouter gateway\nhost m1\nhost m2\nhost far\nlink gateway m1 m2\nlink gateway far\ncluster "
      "service m1 m2");
  const Words destinations{"10.0.1.1",      "10.0.1.200",    "10.0.2.2",     "10.0.7.7",
                           "fd00:0:0:1::1", "fd00:0:0:2::2", "fd00:0:0:7::7"};
  const Words before = state_of(*net, "m1", destinations);
  for (const std::string cluster : {"10.0.1.254/16", "10.0.1.254/25", "10.0.7.254/24", "fd00:0:0:1::254/64",
                                    "fd00:0:0:1::254/48", "fd00:0:0:7::254/64"}) {
    const std::string address{cut(cluster, '/').first};
    const auto is_held = [&] { return net->shell("m1", "ip address").find(address) != std::string::npos; };
    net->topology().set("m1.cfpd", "--cluster-ip", cluster);
    net->start("m1.cfpd");
    ASSERT_TRUE(eventually(is_held));
    EXPECT_EQ(state_of(*net, "m1", destinations, address), before) << cluster;
    net->kill("m1.cfpd");
    ASSERT_TRUE(eventually([&] { return !is_held(); }));
    EXPECT_EQ(state_of(*net, "m1", destinations), before) << cluster;
  }
}

/// m1 holds the address, while its own addresses change too quickly for its daemon to see one missing.
struct ChangingAddresses : ClusterHosts {
  void hold(std::string_view cluster_ip, bool promotes) {
    build("ipv6\nhost m1\nhost m2\nlink m1 m2\ncluster service m1 m2");
    cluster = cut(cluster_ip, '/').first;
    for (const char* scope : {"all", "eth0"}) {
      net->sysctl("m1", fmt::format("net.ipv4.conf.{}.promote_secondaries", scope), promotes ? "1" : "0");
    }
    net->topology().set("m1.cfpd", "--cluster-ip", std::string{cluster_ip});
    net->start("m1.cfpd");
    ASSERT_TRUE(eventually([&] { return has(cluster); }));
  }

  void change(std::string_view script) {
    net->shell("m1", fmt::format("printf '%s\\n' '{}' | tr ';' '\\n' | ip -batch -", script));
  }

  bool has(std::string_view address) {
    return net->shell("m1", "ip address show eth0").find(fmt::format(" {}/", address)) != std::string::npos;
  }

  testing::AssertionResult holds_and_sends_from(std::string_view own, std::string_view destination) {
    const auto route = [&] { return net->shell("m1", fmt::format("ip route get {}", destination)); };
    const auto is_right = [&] {
      return has(cluster) && route().find(fmt::format("src {} ", own)) != std::string::npos;
    };
    return testing::AssertionResult{eventually(is_right)} << route() << net->shell("m1", "ip address show eth0");
  }

  std::string cluster;
};

TEST_F(ChangingAddresses, AHolderWhoseOwnAddressIsRemovedAndAddedAgainSendsFromIt) {
  for (const bool promotes : {true, false}) {
    hold("10.0.1.254/24", promotes);
    for (const char* again : {"10.0.1.1/24", "10.0.1.1/16"}) {
      change(fmt::format("address del 10.0.1.1/24 dev eth0; address add {} dev eth0", again));
      EXPECT_TRUE(holds_and_sends_from("10.0.1.1", "10.0.1.2")) << again;
    }
  }
}

TEST_F(ChangingAddresses, AnAddressOutsideTheSubnetDoesNotBecomeTheSourceEither) {
  hold("10.0.1.254/16", true);  // It is added as /32.
  change("address del 10.0.1.1/24 dev eth0; address add 10.0.1.1/24 dev eth0; route add 10.7.0.0/16 dev eth0");
  EXPECT_TRUE(holds_and_sends_from("10.0.1.1", "10.7.0.1"));
}

TEST_F(ChangingAddresses, AnIpv6AddressDoesNotBecomeTheSource) {
  hold("fd00:0:0:1::254/64", true);
  change("address del fd00:0:0:1::1/64 dev eth0; address add fd00:0:0:1::1/64 dev eth0 nodad");
  EXPECT_TRUE(holds_and_sends_from("fd00:0:0:1::1", "fd00:0:0:1::2"));
}

TEST_F(ChangingAddresses, AnAddressThatComesLaterInTheClustersSubnetIsTheSourceAndOutlastsIt) {
  hold("10.0.7.254/24", false);
  change("address add 10.0.7.1/24 dev eth0");
  EXPECT_TRUE(holds_and_sends_from("10.0.7.1", "10.0.7.2"));

  net->stop("m1.cfpd");

  EXPECT_TRUE(has("10.0.7.1"));
  EXPECT_EQ(net->shell("m1", "cat /proc/sys/net/ipv4/conf/eth0/promote_secondaries"), "0\n");
}

}  // namespace
}  // namespace translucent::testbed
