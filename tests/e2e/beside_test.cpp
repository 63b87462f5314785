// An agent that stands beside a router, which has nothing but the guide's policy route.
//
//    cc ──┬── router ── upper ── origin        "side" is on cc's LAN, or at the end of a tunnel
//   side ─┘     │         │
//               c1        c2
#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

struct Beside : testing::TestWithParam<bool> {
  Beside() {
    std::string policy = documented("guides/network.md", "ip route add default via 10.0.1.3 table 3130");
    if (GetParam()) {
      const std::string tunnel =
          "ip link add tunnel up type vxlan id 1 dstport 4789 remote {}; ip address add 10.9.0.{}/24 dev tunnel";
      net.shell("router", fmt::format(fmt::runtime(tunnel), net.address("side"), 1));
      net.shell("side", fmt::format(fmt::runtime(tunnel), net.address("router"), 2));
      policy.replace(policy.find("10.0.1.3"), 8, "10.9.0.2");
    }
    net.shell("router", policy);
  }

  /// A query that nobody answers, since it is for a network that is exempt on both agents.
  void expect_passed_once(std::uint16_t source_port) {
    const UdpSocket far = net.udp_socket("far", 3130);
    const UdpSocket asker = net.udp_socket("other", source_port);
    for (const std::uint32_t number : {1, 2}) {
      asker.send({net.address("far"), 3130}, query(number));
      const auto [source, payload] = far.receive();
      EXPECT_EQ(payload, query(number));
      EXPECT_EQ(source.address, net.address("other"));
    }
    far.send({net.address("other"), 3130}, query(3));
    if (source_port == 3130) {
      EXPECT_EQ(asker.receive().source.address, net.address("far"));
    }
  }

  Testbed net{topology(R"(
      defaults
      cache cc --translucent --discovery-timeout 5s
      router router
      agent side --cache {c1} --pass-dscp 3 --exempt {far}
      host other
      cache c1 --translucent --discovery-timeout 5s
      agent upper --cache {c2} --exempt {far}
      cache c2
      origin origin
      host far
      link cc router side other
      link router c1
      link router upper
      link upper c2
      link upper origin far 198.51.100.0/24)")};
};

TEST_P(Beside, ItNamesItsCacheAndThatCachesQueryTravelsOn) {
  const HttpMessage response = net.fetch("cc", "/file");
  EXPECT_TRUE(is_whole(response, "/file"));
  EXPECT_THAT(response.field("Via"), testing::MatchesRegex("1.1 c2-.*, 1.1 c1-.*, 1.1 cc-.*"));
  EXPECT_EQ(net.metric("side", "translucent_agent_passed_total{reason=\"from_own_cache\"}"), 1);
}

TEST_P(Beside, WhatItPassesArrivesOnceAndSoDoesAllWhileItIsDown) {
  expect_passed_once(0);
  expect_passed_once(3130);
  net.kill("side");
  expect_passed_once(0);
  net.start("side");
  net.stop("side");
  expect_passed_once(0);
  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), testing::MatchesRegex("1.1 c2-[^,]*, 1.1 cc-.*"));
}

TEST_P(Beside, WithoutTheMarkALoopIsCutShortAndNamed) {
  restart(net, "side", "--cache {c1} --exempt {far}");
  net.udp_socket("other").send({net.address("far"), 3130}, query());
  EXPECT_TRUE(net.comes_to_log("side", "keeps coming back, and is dropped; see --pass-dscp"));
  EXPECT_EQ(net.metric("side", "translucent_agent_passed_total{reason=\"exempt\"}"), 3);
}

INSTANTIATE_TEST_SUITE_P(Over, Beside, testing::Bool(), [](const auto& test) { return test.param ? "tunnel" : "lan"; });

}  // namespace
}  // namespace translucent::testbed
