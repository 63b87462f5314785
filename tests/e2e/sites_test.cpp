// Both daemons on the shipped networks whose hosts keep Linux's defaults. In each, cc reaches the origin through r1,
// which names the cluster "pair" of c1 and c2.
#include "tests/e2e/host_state.h"
#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

struct Sites : testing::TestWithParam<std::string> {
  static Words origin_names(Testbed& net) {
    return net.topology().has_ipv6 ? Words{"origin", "origin.v6"} : Words{"origin"};
  }

  static bool comes_to_hold(const Testbed& net, const Words& holders) {
    return eventually([&] { return net.holders("pair") == holders; });
  }

  /// Whether new requests of both families come to go through `cache`. None may fail meanwhile.
  bool comes_to_use(Testbed& net, const std::string& cache) {
    return std::ranges::all_of(origin_names(net), [&](const std::string& origin) {
      return eventually([&] {
        const std::string path = fmt::format("/{}", ++requests);
        const HttpMessage response = net.fetch("cc", fmt::format("http://{}{}", origin, path));
        EXPECT_TRUE(is_whole(response, path));
        return response.field("Via").starts_with(fmt::format("1.1 {}-", cache));
      });
    });
  }

  static Words state(Testbed& net, std::string_view node, std::string_view left_out = {}) {
    Words destinations;
    for (const auto& [name, address] : net.topology().host_names()) {
      if (name != "pair") destinations.push_back(address.to_string());
    }
    return state_of(net, node, destinations, left_out);
  }

  /// TCP, and UDP to another port and between peers, from cc's side of r1 to the origin.
  static void expect_other_traffic_to_pass(Testbed& net) {
    for (const std::string& origin : origin_names(net)) {
      EXPECT_TRUE(is_whole(net.curl("cc", {fmt::format("http://{}/direct", origin)}), "/direct"));
      const Payload no_discovery = icp::encode(icp::NoInterceptQuery{.url = "http://origin/"}).value();
      for (const auto& [port, payload] : {std::pair<std::uint16_t, Payload>{53, query()}, {3130, no_discovery}}) {
        const UdpSocket server = net.udp_socket("origin", port);
        net.udp_socket("cc").send({net.address(origin), port}, payload);
        EXPECT_EQ(server.receive().payload, payload);
      }
    }
  }

  Topology site = patient(GetParam()).set("cc", "--next-hop-ttl", "0").set(Role::cfpd, "--preempt-delay", "0");
  int requests = 0;
};

TEST_P(Sites, DownloadsGoThroughTheClusterWhoeverFails) {
  Testbed net{site};
  EXPECT_TRUE(comes_to_use(net, "c1"));

  net.kill("c1");
  EXPECT_TRUE(comes_to_use(net, "c2"));
  net.start("c1");
  EXPECT_TRUE(comes_to_use(net, "c1"));

  net.kill("c1.cfpd");
  EXPECT_TRUE(comes_to_hold(net, {"c2"}));
  EXPECT_TRUE(comes_to_use(net, "c2"));
  net.start("c1.cfpd");
  EXPECT_TRUE(comes_to_use(net, "c1"));

  net.cut("c1", "r1");
  EXPECT_TRUE(comes_to_use(net, "c2"));
  net.mend("c1", "r1");
  EXPECT_TRUE(comes_to_hold(net, {"c1"}));
  EXPECT_TRUE(comes_to_use(net, "c1"));

  net.kill("r1");
  EXPECT_TRUE(comes_to_use(net, "cc"));
  net.start("r1");
  EXPECT_TRUE(comes_to_use(net, "c1"));
}

TEST_P(Sites, TheAgentLeavesItsRouterAsItFoundIt) {
  site.node("r1").role = Role::router;
  Testbed net{site};
  const Words before = state(net, "r1");
  net.topology().node("r1").role = Role::agent;

  net.start("r1");
  ASSERT_TRUE(comes_to_use(net, "c1"));
  EXPECT_EQ(state(net, "r1", "translucent-agent"), before);
  expect_other_traffic_to_pass(net);

  net.kill("r1");
  EXPECT_EQ(state(net, "r1", "translucent-agent"), before);
  expect_other_traffic_to_pass(net);

  net.start("r1");
  net.stop("r1");
  EXPECT_EQ(state(net, "r1"), before);
  expect_other_traffic_to_pass(net);
}

TEST_P(Sites, CfpdLeavesItsHostAndItsNeighboursAsItFoundThem) {
  const std::vector<Node> cfpds = std::exchange(site.cfpds, {});
  Testbed net{site};
  const auto states = [&](std::string_view left_out = {}) {
    return std::vector{state(net, "c1", left_out), state(net, "c2", left_out), state(net, "r1", left_out)};
  };
  const auto before = states();
  net.topology().cfpds = cfpds;

  net.start_together({"c1.cfpd", "c2.cfpd"});
  ASSERT_TRUE(comes_to_use(net, "c1"));
  EXPECT_EQ(states(net.address("pair").to_string()), before);

  net.stop("c1.cfpd");
  ASSERT_TRUE(comes_to_hold(net, {"c2"}));
  net.kill("c2.cfpd");
  ASSERT_TRUE(comes_to_hold(net, {}));
  EXPECT_EQ(states(), before);
  expect_other_traffic_to_pass(net);
  for (const char* member : {"c1", "c2"}) EXPECT_TRUE(is_whole(net.curl(member, {"http://origin/own"}), "/own"));
}

INSTANTIATE_TEST_SUITE_P(Shipped, Sites, testing::Values("docker-host", "branch", "dual-stack"),
                         [](const auto& test) { return test.param.substr(0, test.param.find('-')); });

}  // namespace
}  // namespace translucent::testbed
