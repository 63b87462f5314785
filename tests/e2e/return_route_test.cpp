// Answers and probes on routers with policy routing, IPsec, NAT and bridges.
#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

TEST(WayBack, AnAnswerReachesANetworkThatOnlyAPolicyTableHas) {
  Testbed net{valid(Topology::load("branch")).set("r1", "--probe-interval", "0")};
  Capture wan{net.site(), {"origin"}, "udp"};
  for (const char* client : {"cc", "guest"}) {
    for (const char* origin : {"origin", "origin.v6"}) {
      EXPECT_EQ(cache_named(net, net.udp_socket(client), origin), "10.0.5.254") << client << " to " << origin;
    }
  }
  EXPECT_THAT(wan.packets(), IsEmpty());
}

TEST(WayBack, AnAnswerDoesNotFollowARouteByAnotherInterface) {
  Testbed net{topology(R"(
      ipv6
      host asker
      router a
      router b
      agent r --cache 10.9.9.9 --probe-interval 0
      host far
      link asker a b
      link a r
      link b r
      link r far)")};
  for (const char* name : {"asker", "asker.v6"}) net.route("r", name, "b");
  Capture other_way{net.site(), {"b"}, "udp"};
  for (const char* origin : {"far", "far.v6"}) EXPECT_EQ(cache_named(net, net.udp_socket("asker"), origin), "10.9.9.9");
  EXPECT_THAT(other_way.packets(), IsEmpty());
}

TEST(WayBack, AnAnswerDoesNotFollowTheDefaultRouteOnTheSameLink) {
  Testbed net{topology(R"(
      ipv6
      host asker
      router inner
      agent r --cache 10.9.9.9 --probe-interval 0
      host wan
      link asker inner
      link inner r wan
      setup asker ip route add default via 10.0.1.2; ip route add default via fd00:0:0:1::2
      setup inner ip route add default via {r}; ip route add default via {r.v6}
      setup r ip route del 10.0.1.0/24; ip route add default via {wan}
      setup r ip route del fd00:0:0:1::/64; ip route add default via {wan.v6})")};
  Capture wan{net.site(), {"wan"}, "udp"};
  const UdpSocket asker = net.udp_socket("asker");
  for (const char* origin : {"198.51.100.2", "2001:db8::2"}) {
    asker.send({*IpAddress::parse(origin), 3130}, query());
    EXPECT_EQ(asker.receive().source.address.to_string(), origin);
  }
  EXPECT_THAT(wan.packets(), IsEmpty());
}

// Not every kernel has ESP, so the policy has no keys here, and what obeys it is not sent at all.
TEST(WayBack, AnAnswerThatAnIpsecPolicyCoversNeverGoesInClear) {
  Testbed net{
      topology("ipv6\nhost asker\nagent r --cache 10.9.9.9 --probe-interval 0 --fast-path eth0\nhost far\nlink asker "
               "r\nlink r far")};
  const UdpSocket asker = net.udp_socket("asker");
  const auto settled = [&] {
    return net.metric("r", "translucent_agent_answered_total") +
           net.metric("r", "translucent_agent_passed_total{reason=\"reply_failed\"}");
  };
  net.shell("far", "iptables -A INPUT -p udp -j DROP; ip6tables -A INPUT -p udp -j DROP");
  for (const std::string family : {"", ".v6"}) {
    for (const char* selector : {"", "proto udp", "proto udp sport 3130"}) {
      const IpAddress origin = net.address("far" + family);
      net.shell("r",
                fmt::format("ip xfrm policy add src {0} dst {1} {2} dir out tmpl src {3} dst {1} proto esp mode tunnel",
                            origin, net.address("asker" + family), selector, net.address("r" + family)));
      net.reload("r");  // It has seen the policy by then.
      const double before = settled();
      asker.send({origin, 3130}, query());
      ASSERT_TRUE(eventually([&] { return settled() > before; }));
      EXPECT_FALSE(asker.try_receive(0s)) << family << " " << selector;
      net.shell("r", "ip xfrm policy flush");
      net.reload("r");
    }
  }
  EXPECT_EQ(cache_named(net, asker, "far"), "10.9.9.9");
}

TEST(Probes, FindACacheWhosePortIsPublishedLater) {
  Testbed net{topology(R"(
      agent r --cache {docker}
      host docker
      cache inside
      link r docker
      containers docker inside
      setup docker iptables -A INPUT -p udp -m conntrack --ctstate NEW -j ACCEPT)")};
  const auto live_caches = [&] { return net.metric("r", "translucent_agent_live_caches"); };
  ASSERT_TRUE(eventually([&] { return live_caches() == 0; }));

  net.shell("docker", "iptables -t nat -A PREROUTING -i eth0 -p udp --dport 3130 -j DNAT --to-destination 10.0.2.2");
  EXPECT_TRUE(eventually([&] { return live_caches() == 1; }));
  EXPECT_TRUE(eventually([&] { return net.shell("r", "ss -Huan | wc -l") == "1\n"; })) << "an old port stays open";
}

TEST(DockerHost, AContainerFindsTheCacheOfItsOwnHost) {
  Topology two_caches = patient("docker-host");
  two_caches.node("r1").arguments = {"--cache", "{c2}", "--cache", "{c1}"};
  Testbed net{two_caches};
  for (int i = 0; i < 2; ++i) {
    EXPECT_EQ(net.shell("runner", "translucent find-proxy --timeout 5s http://origin/"), "http://10.0.1.2:3128\n");
  }
  // The cache's own queries still go on.
  EXPECT_TRUE(is_whole(net.fetch_from("runner", "c1", "/file"), "/file"));
  EXPECT_GE(net.metric("r1", "translucent_agent_passed_total{reason=\"from_own_cache\"}"), 1);
}

TEST(DockerHost, AQueryBetweenTwoContainersIsLeftAlone) {
  Testbed net{"docker-host"};
  const UdpSocket neighbour = net.udp_socket("job", 3130);
  net.udp_socket("cc").send({net.address("job"), 3130}, query());
  EXPECT_EQ(neighbour.receive().payload, query());
}

TEST(Redirects, DoctorNamesTheSettingThatKeepsClientsWithTheAgent) {
  Testbed net{topology(R"(
      defaults
      host client
      agent r --cache 10.9.9.9 --probe-interval 0
      router wan
      origin origin
      link client r wan
      link wan origin
      setup client ip route replace default via {r})")};
  EXPECT_THAT(net.run("r", {"translucent", "doctor", "agent"}).out,
              testing::ContainsRegex("send_redirects +warning .* all, eth0"));

  net.shell("r", documented("guides/network.md", "sysctl net.ipv4.conf.all.send_redirects"));
  EXPECT_THAT(net.run("r", {"translucent", "doctor", "agent"}).out, testing::ContainsRegex("send_redirects +ok"));
  EXPECT_TRUE(is_whole(net.curl("client", {"http://origin/file"}), "/file"));
  EXPECT_EQ(cache_named(net, net.udp_socket("client"), "origin"), "10.9.9.9");
}

}  // namespace
}  // namespace translucent::testbed
