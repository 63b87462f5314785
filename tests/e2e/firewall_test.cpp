// The agent's rules among a router's own, wherever the agent keeps them.
//
// asker ── r ── far        r runs the agent, with no probes, and names 10.0.3.2
//          └─ near
#include <netinet/in.h>

#include <csignal>

#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

struct Firewall : testing::TestWithParam<std::string> {
  static std::string arguments(std::string_view more) {
    return fmt::format("--cache {{near}} --probe-interval 0 {} {}",
                       GetParam().empty() ? "" : "--iptables iptables-" + GetParam(), more);
  }

  void run_with(std::string_view more) { restart(net, "r", arguments(more)); }
  Outcome nft(const std::string& words) { return net.run("r", {"sh", "-c", peer_program("sbin/nft") + " " + words}); }
  bool answers() {
    return cache_named(net, asker, "far") == "10.0.3.2" && cache_named(net, asker, "far.v6") == "10.0.3.2";
  }
  double metric(const std::string& name) { return net.metric("r", "translucent_agent_" + name); }

  /// Whether a peer's query, which is sent now, is the next thing to reach "far" in each family.
  bool has_nothing_left() {
    return std::ranges::all_of(Words{"far", "far.v6"}, [&](const std::string& name) {
      peer.send({net.address(name), 3130}, query(99));
      return far.receive().payload == query(99);
    });
  }

  /// Changes the firewall, and waits until the agent has looked at it again.
  void make_agent_restore_its_rules() {
    const double before = metric("restored_rules_total");
    nft("flush ruleset");
    if (firewall_of(net, "r").find("NFQUEUE") != std::string::npos) {
      net.shell("r", "iptables-legacy -t mangle -F; iptables-legacy -t security -F || true");
    }
    ASSERT_TRUE(eventually([&] { return metric("restored_rules_total") > before; }));
  }

  Testbed net{topology(fmt::format(
      "ipv6\nhost asker\nagent r {}\nhost far\nhost near\nlink asker r\nlink r far\nlink r near", arguments("")))};
  UdpSocket asker = net.udp_socket("asker");
  UdpSocket peer = net.udp_socket("asker", 3130);
  UdpSocket far = net.udp_socket("far", 3130);
};

TEST_P(Firewall, ASavedRulesetLoadsWithTheAgentRunningOrNot) {
  run_with("--edge --threads 2 --pass-dscp 3");
  ASSERT_EQ(nft("add table inet own").exit_code, 0);
  const int rules = queue_rules(net, "r");
  const std::string saved = net.file("saved");
  write_file(saved, "flush ruleset\n" + nft("list ruleset").out);
  EXPECT_THAT(read_log(saved), Not(HasSubstr("xt match")));
  net.shell("r", "iptables-nft-save | iptables-nft-restore; iptables-legacy-save | iptables-legacy-restore");

  // With iptables-nft by the operator's choice on such a kernel, all that the agent can do is to say so.
  if (net.log("r").find("this kernel lacks nft_queue") != std::string::npos) {
    EXPECT_EQ(GetParam(), "nft");
    EXPECT_THAT(nft("-f " + saved).err, HasSubstr("No such file or directory"));
    return;
  }
  EXPECT_EQ(nft("-f " + saved).exit_code, 0);
  EXPECT_TRUE(eventually([&] { return queue_rules(net, "r") == rules; }));
  EXPECT_TRUE(answers());

  net.stop("r");
  EXPECT_EQ(nft("-f " + saved).exit_code, 0);
  EXPECT_THAT(nft("list ruleset").out, HasSubstr("table inet own"));
  net.start("r");
  EXPECT_EQ(queue_rules(net, "r"), rules);
  EXPECT_TRUE(answers());
}

TEST_P(Firewall, ANativeRuleInTheMangleTableMakesNoCopies) {
  const int rules = queue_rules(net, "r");
  write_file(net.file("rule"),
             "table ip mangle {\n chain POSTROUTING {\n type filter hook postrouting priority mangle\n"
             " ip daddr { 192.0.2.1, 192.0.2.9 } meta mark set numgen inc mod 2\n }\n}\n");
  ASSERT_EQ(nft("-f " + net.file("rule").string()).exit_code, 0);
  ASSERT_NE(net.run("r", {"iptables-nft", "-t", "mangle", "-S", "POSTROUTING"}).exit_code, 0);

  net.kill("r");
  net.start("r");
  EXPECT_EQ(queue_rules(net, "r"), rules);
  EXPECT_TRUE(answers());
  net.stop("r");
  EXPECT_EQ(queue_rules(net, "r"), 0);
  EXPECT_THAT(firewall_of(net, "r"), HasSubstr("numgen"));
}

TEST_P(Firewall, WhatACrashLeftElsewhereIsRemoved) {
  const int rules = queue_rules(net, "r");
  for (const char* other : {"--iptables iptables-nft", "--iptables iptables-legacy", ""}) {
    restart(net, "r", fmt::format("--cache {{near}} --queue 7 {}", other));
    net.kill("r");
    net.topology().node("r").arguments = {"--cache", "{near}", "--probe-interval", "0"};
    if (!GetParam().empty()) net.topology().set("r", "--iptables", "iptables-" + GetParam());
    net.start("r");
    EXPECT_EQ(queue_rules(net, "r"), rules) << other;
    EXPECT_TRUE(answers());
  }
}

TEST_P(Firewall, TheEdgeAnswersTheRoutersOwnQueriesFromTheReloadOn) {
  write_file(net.file("agent.conf"), "");
  run_with("--config {files}/agent.conf");
  const UdpSocket local = net.udp_socket("r");
  write_file(net.file("agent.conf"), "edge = true\n");
  net.reload("r");
  for (const char* origin : {"far", "far.v6"}) EXPECT_EQ(cache_named(net, local, origin), "none");
  EXPECT_TRUE(has_nothing_left());

  const UdpSocket own_cache = net.udp_socket("r", 3130);
  local.send({net.address("r"), 3130}, query());
  EXPECT_EQ(own_cache.receive().payload, query());

  write_file(net.file("agent.conf"), "");
  net.reload("r");
  local.send({net.address("far"), 3130}, query());
  EXPECT_EQ(far.receive().payload, query());
}

TEST_P(Firewall, TheEdgeDropsWhatItCannotAnswer) {
  run_with("--edge");
  const UdpSocket with_options = net.udp_socket("asker");
  const std::array<std::uint8_t, 8> padding{0, 0, 1, 4};
  ASSERT_EQ(setsockopt(with_options.descriptor().get(), IPPROTO_IPV6, IPV6_DSTOPTS, &padding, sizeof padding), 0);
  with_options.send({net.address("far.v6"), 3130}, query());

  Payload cut_short = query();
  cut_short.pop_back();
  Payload version_3 = query();
  version_3[1] = 3;
  for (const char* origin : {"far", "far.v6"}) {
    for (const Payload& payload : {cut_short, version_3, query(1, "http://far/" + std::string(3000, 'f'))}) {
      asker.send({net.address(origin), 3130}, payload);
    }
  }
  EXPECT_TRUE(eventually([&] { return metric("dropped_total") + metric("answered_total") == 7; }));
  EXPECT_TRUE(has_nothing_left());
}

TEST_P(Firewall, AnEdgeThatFailsClosedLetsNoQueryLeaveWhileItsAgentIsDown) {
  run_with("--edge --fail-closed");
  const auto expect_closed = [&](std::string_view when) {
    for (const char* origin : {"far", "far.v6"}) {
      net.udp_socket("asker").send({net.address(origin), 3130}, query());
      net.run("r", {"translucent", "trace", "--timeout", "10ms", fmt::format("http://{}/", origin)});
    }
    EXPECT_TRUE(has_nothing_left()) << when;
  };
  net.kill("r");
  expect_closed("killed");
  net.start("r");
  EXPECT_TRUE(answers());
  make_agent_restore_its_rules();
  EXPECT_EQ(net.stop("r"), 0);
  expect_closed("stopped");

  net.start("r");
  net.process("r").signal(SIGSTOP);
  const UdpSocket flooder = net.udp_socket("asker");
  for (int i = 0; i < 1100; ++i) flooder.send({net.address("far"), 3130}, query());
  net.process("r").signal(SIGCONT);
  ASSERT_TRUE(eventually([&] { return metric("answered_total") >= 1000; }));
  expect_closed("full");

  run_with("");
  net.stop("r");
  EXPECT_EQ(queue_rules(net, "r"), 0);
}

INSTANTIATE_TEST_SUITE_P(Places, Firewall, testing::Values("", "legacy", "nft"),
                         [](const auto& test) { return test.param.empty() ? "chosen" : test.param; });

TEST(EdgeWithACache, ItsQueriesStayOnTheRouter) {
  Testbed net{
      topology("host client\nagent r --edge --cache {r}\norigin origin\nlink client r\nlink r origin 198.51.100.0/24")};
  const Process cache =
      net.site().spawn("r", {"translucent-cache", "--translucent", "--discovery-timeout", "1h"}, net.file("log"));
  ASSERT_TRUE(comes_to_log(net.file("log"), "ready"));
  Capture outside{net.site(), {"origin"}, "udp"};

  EXPECT_TRUE(is_whole(net.fetch_from("client", "r", "/file"), "/file"));
  EXPECT_THAT(outside.packets(), IsEmpty());
}

}  // namespace
}  // namespace translucent::testbed
