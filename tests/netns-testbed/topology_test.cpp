#include "netns-testbed/topology.h"

#include <gmock/gmock.h>

#include "netns-testbed/routes.h"

namespace translucent::testbed {
namespace {

using testing::ElementsAre;

Words routes_from(std::string_view text, std::string_view name) {
  const Topology topology = *Topology::parse(text);
  Words lines;
  for (const Route& route : routes_of(topology, topology.node(name))) {
    lines.push_back(fmt::format("{} via {}", route.destination, topology.name_at(route.gateway)));
  }
  return lines;
}

TEST(Topology, RoutesTakeTheFewestHops) {
  constexpr auto ring =
      "router a\nrouter b\nrouter c\nrouter d\nrouter e\nlink a b\nlink b c\nlink c d\nlink d e\nlink e a";
  EXPECT_THAT(routes_from(ring, "a"), ElementsAre("10.0.2.0/24 via b", "10.0.4.0/24 via e", "10.0.3.0/24 via b"));
}

TEST(Topology, OnlyRoutersForward) {
  EXPECT_THAT(routes_from("host a\nhost b\nhost c\nlink a b\nlink b c", "a"), testing::IsEmpty());
}

TEST(Topology, NoRouteLeadsToContainers) {
  constexpr auto site = "host a\nhost docker\nhost job\nlink a docker\ncontainers docker job";
  EXPECT_THAT(routes_from(site, "a"), testing::IsEmpty());
  EXPECT_THAT(routes_from(site, "job"), ElementsAre("10.0.1.0/24 via docker"));
}

TEST(Topology, SettingAnOptionReplacesItsOldValues) {
  Topology topology = *Topology::load("figure1");
  topology.set("r3", "--cache", "{c4}");
  EXPECT_THAT(topology.node("r3").arguments, ElementsAre("--cache", "{c4}"));
  EXPECT_EQ(*topology.expand("{c4}:80"), "10.0.5.3:80");
}

TEST(Topology, RotatingAddressesFollowThoseOfTheLinksMembers) {
  const Topology topology = *Topology::parse("nameserver dns\norigin a\norigin b\nlink dns a b\nrotate 2 a b");
  EXPECT_EQ(fmt::format("{}", fmt::join(topology.node("a").rotating, " ")), "10.0.1.4 10.0.1.5");
  EXPECT_EQ(fmt::format("{}", fmt::join(topology.node("b").rotating, " ")), "10.0.1.6 10.0.1.7");
}

TEST(Topology, MistakesInShapesNatAndRotationsAreNamed) {
  const auto complaint = [](const std::string& line) {
    return Topology::parse(line + "\nhost a\nrouter r\nnameserver b\nlink a r\nlink r b", "t").error().message;
  };
  EXPECT_EQ(complaint("shape a b rate=1mbit"), "t:1: 'a' and 'b' share no link");
  EXPECT_EQ(complaint("shape a r rate=10M"), "t:1: '10M' is not a rate, such as 500kbit, 100mbit or 1gbit");
  EXPECT_EQ(complaint("shape a r delay=1ms"), "t:1: unknown word 'delay=1ms'; use round-trip=TIME or rate=RATE");
  EXPECT_EQ(complaint("nat a r"), "t:1: nat needs a router and one neighbour");
  EXPECT_EQ(complaint("rotate 249 a"), "t:1: the link of 'a' has too few addresses left");
}

TEST(Topology, MistakesHaveTheirLine) {
  const auto complaint = [](std::string_view text) { return Topology::parse(text, "t").error().message; };
  EXPECT_EQ(complaint("host a\nlink a b"), "t:2: there is no node 'b'; add a line such as 'host b'");
  EXPECT_EQ(complaint("link a b\nhost a\nhost b\nhost c"), "t:4: 'c' is on no link; add 'link c OTHER'");
  EXPECT_EQ(complaint("host a\nagent r --cache {x}\nlink a r"), "t:2: '{x}' is not a node's name");
  EXPECT_EQ(complaint("host a\nhost a"), "t:2: there is a node 'a' already");
  EXPECT_THAT(complaint("host ../a"), testing::StartsWith("t:1: '../a' cannot name a node"));
  EXPECT_EQ(complaint("host a\nhost b\nlink a b\nsetup c true"), "t:4: there is no node 'c' to set up");
  EXPECT_THAT(complaint("host a\nhost b\ncontainers a b\ncontainers a b"),
              testing::HasSubstr("has containers already"));
  EXPECT_THAT(complaint("switch s"), testing::StartsWith("t:1: unknown word 'switch'"));
}

}  // namespace
}  // namespace translucent::testbed
