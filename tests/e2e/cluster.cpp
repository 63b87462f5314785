#include "tests/e2e/cluster.h"

#include "common/text.h"

namespace translucent::testbed {
namespace {

Topology topology_of(const Cluster::Shape& shape) {
  std::string nodes;
  std::string members;
  for (int i = 1; i <= shape.size; ++i) {
    nodes += fmt::format("cache m{} --threads 1\n", i);
    members += fmt::format(" m{}", i);
  }
  return topology(fmt::format("{5}\n{0}\nhost client\nhost gateway\n{1}link client gateway{2}\n{3} service{2} {4}",
                              shape.is_v6 ? "ipv6" : "", nodes, members, shape.is_v6 ? "cluster6" : "cluster",
                              shape.options, shape.has_defaults ? "defaults" : ""));
}

}  // namespace

Cluster::Cluster(const Shape& shape) : net{topology_of(shape)}, is_v6{shape.is_v6} {
  EXPECT_TRUE(eventually([this] { return net.holders("service") == Words{"m1"}; }));
  EXPECT_EQ(net.curl("client", {"service:3128/.translucent/health"}).status, 200);
}

testing::AssertionResult Cluster::settles_on(const std::string& member) {
  const std::string hardware{split(net.shell(member, "ip -brief link show eth0")).at(2)};
  // The client sends nothing meanwhile, so only an announcement can change its entry.
  const auto entry = [this] {
    return net.shell("client", fmt::format("ip neighbour show {}", net.address("service")));
  };
  if (!eventually(
          [&] { return net.holders("service") == Words{member} && entry().find(hardware) != std::string::npos; })) {
    return testing::AssertionFailure() << "holders: " << testing::PrintToString(net.holders("service"))
                                       << "; the client has " << entry() << " and not " << hardware;
  }
  const unsigned status = net.curl("client", {"service:3128/.translucent/health"}).status;
  return testing::AssertionResult{status == 200} << "status " << status;
}

double Cluster::pings(std::string_view daemon, std::string_view result) const {
  return net.metric(daemon, fmt::format("translucent_cfp_pings_total{{result=\"{}\"}}", result));
}

void Cluster::let_pings_pass(std::string_view daemon, int count) {
  const double enough = pings(daemon, "accepted") + count;
  EXPECT_TRUE(eventually([&] { return pings(daemon, "accepted") >= enough; }));
}

void Cluster::restart(std::string_view daemon) {
  EXPECT_EQ(net.stop(daemon), 0);
  net.start(daemon);
}

void Cluster::block(std::string_view from, std::string_view to) {
  const Node& source = net.topology().node(from);
  net.shell(
      to, is_v6
              ? fmt::format("ip6tables -A INPUT -s {} -p icmpv6 --icmpv6-type echo-request -j DROP", source.address6())
              : fmt::format("iptables -A INPUT -s {} -p icmp --icmp-type echo-request -j DROP", source.address()));
}

void Cluster::unblock(std::string_view to) {
  net.shell(to, is_v6 ? "ip6tables -F" : "iptables -F");
}

}  // namespace translucent::testbed
