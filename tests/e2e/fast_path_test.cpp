// The fast path in a running router: its place among the filters, what it follows, and how it starts and ends.
#include <csignal>

#include "common/text.h"
#include "common/wire/announcement.h"
#include "tests/e2e/fast_path_fixture.h"

namespace translucent::testbed {
namespace {

struct FastPath : FastPathFixture {
  /// Reloads an agent that `run_with_file` has started.
  void reconfigure(std::string_view configuration) {
    write_file(net.file("agent.conf"), configuration);
    net.reload("r");
  }

  void run_with_file(std::string_view configuration) {
    write_file(net.file("agent.conf"), configuration);
    run_with("--config {files}/agent.conf");
  }

  bool comes_to(const std::string& expected) {
    return eventually([&] { return fate() == expected && fate() == expected; });
  }

  std::string filters(std::string_view interface = "eth0") {
    return net.run("r", {"sh", "-c", fmt::format("tc filter show dev {} ingress | grep -c handle", interface)}).out;
  }

  /// An agent as the systemd unit runs it.
  Process start_as_nobody(const std::string& capabilities) {
    net.stop("r");
    std::filesystem::copy_file(std::string{trim(net.shell("r", "command -v translucent-agent"))}, net.file("agent"));
    Process agent = net.site().spawn(
        "r",
        {"setpriv", "--reuid", "nobody", "--inh-caps", capabilities, "--ambient-caps", capabilities, net.file("agent"),
         "--cache", "10.0.3.2", "--probe-interval", "0", "--iptables", "iptables-nft", "--fast-path", "eth0"},
        net.file("log"));
    EXPECT_TRUE(comes_to_log(net.file("log"), "info: ready"));
    return agent;
  }
};

TEST_F(FastPath, AnswersNothingThatTheRouterWouldNotForward) {
  marker = net.udp_socket("near", 4999);
  net.sysctl("r", "net.ipv4.conf.eth0.forwarding", "0");
  EXPECT_EQ(fate(), "nothing");
  net.sysctl("r", "net.ipv4.conf.eth0.forwarding", "1");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");

  // The way back to this source is through another interface.
  net.sysctl("r", "net.ipv4.conf.eth0.rp_filter", "1");
  net.shell("r", "ip neighbour add 10.0.2.9 lladdr 02:00:00:00:00:01 dev eth1");
  EXPECT_EQ(fate(Frame{"198.51.100.1", "10.0.2.9"}), "nothing");

  // A route does not make the kernel forward to 0.0.0.0.
  net.shell("r", "ip route add default via 10.0.2.2");
  EXPECT_EQ(fate(Frame{"0.0.0.0"}), "nothing");
}

TEST_F(FastPath, RunsBeforeTheFirewallButAfterOtherFilters) {
  net.shell("r", "iptables -A FORWARD -p udp --sport 40000 -j DROP");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");

  // A filter that matches keeps the packet from later ones.
  net.shell("r", "tc filter add dev eth0 ingress protocol ip u32 match ip src 10.0.1.9/32 classid 1:1");
  EXPECT_EQ(fate(Frame{"10.0.2.2", "10.0.1.9"}), "nothing");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
  net.stop("r");
  EXPECT_THAT(net.shell("r", "tc filter show dev eth0 ingress"), AllOf(HasSubstr("u32"), Not(HasSubstr("bpf"))));
}

TEST_F(FastPath, SharesOneRateLimitWithTheQueue) {
  constexpr int limit = 10;
  run_with(fmt::format("--cache {{near}} --rate-limit {}", limit));
  const UdpSocket asker = net.udp_socket("asker", 40'000);
  const Instant start = Clock::now();
  for (int i = 0; i < limit / 2; ++i) EXPECT_EQ(fate(Frame{}.with_ip_options()), "queue 10.0.3.2");
  for (int i = 0; i < limit / 2; ++i) EXPECT_EQ(fate(), "kernel 10.0.3.2");
  for (int i = 0; i < 2 * limit; ++i) {
    send(Frame{});
    send(Frame{}.with_ip_options());
    wait_for_marker();
  }
  const double allowed = limit * (1 + (Clock::now() - start) / 1.0s);

  int answers = 0;
  while (asker.try_receive(0s)) ++answers;
  EXPECT_LE(answers, allowed);
  EXPECT_EQ(metric("passed_total{reason=\"over_rate_limit\"}"), 5 * limit - answers);
  EXPECT_EQ(fate(Frame{"10.0.2.2", "10.0.1.9"}), "kernel 10.0.3.2");
  EXPECT_TRUE(eventually([&] { return fate() == "kernel 10.0.3.2"; }));
}

TEST_F(FastPath, FollowsTheHealthOfItsCaches) {
  restart(net, "r", "--cache {near} --cache 10.0.3.77 --probe-interval 100ms --fast-path eth0");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
  net.kill("near");
  EXPECT_TRUE(comes_to("forwarded"));
  net.start("near");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
}

TEST_F(FastPath, FollowsReloadsThoughItHasDroppedItsPrivileges) {
  write_file(net.file("agent.conf"), "cache = 10.0.3.7\n");
  run_with("--config {files}/agent.conf --user nobody --iptables iptables-nft");
  EXPECT_THAT(read_log(fmt::format("/proc/{}/status", net.process("r").id())), HasSubstr("CapPrm:\t0000000000003000"));
  EXPECT_EQ(fate(), "kernel 10.0.3.7");

  reconfigure("cache = 10.0.3.8\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.8");
  reconfigure("cache = 10.0.3\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.8");
  reconfigure("cache = 10.0.3.8\nexempt = 10.0.2.2\n");
  EXPECT_EQ(fate(), "forwarded");
  reconfigure("cache = 10.0.3.8\nclients = 10.0.1.9\n");
  EXPECT_EQ(fate(), "forwarded");
  reconfigure("cache = 10.0.3.8\nforward = true\n");
  EXPECT_EQ(fate(), "queue 10.0.3.8");
  reconfigure("cache = 10.0.3.9\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.9");
}

// Announcements need a key, and a key means signed answers. But what was announced outlasts the key.
TEST_F(FastPath, FollowsAnnouncements) {
  run_with_file(fmt::format("cache = 10.0.3.7\nannounce-timeout = 3s\nkey-file = {}\n", net.file("key").string()));
  const Announcement announcement{1, {{{net.address("near"), 3130}, *Prefix::parse("10.0.2.0/24"), 1}}};
  net.udp_socket("near").send(*Endpoint::parse("10.0.3.1:5200"),
                              announcement.encode(valid(Keyring::load(net.file("key").string()))).at(0));
  EXPECT_TRUE(comes_to("queue 10.0.3.2"));

  reconfigure("cache = 10.0.3.7\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
  EXPECT_TRUE(comes_to("kernel 10.0.3.7"));
}

TEST_F(FastPath, TakesALargeDatabaseAndLeavesOneThatIsTooLargeToTheQueue) {
  const auto list = [&](int count) {
    std::string ranges = "198.51.100.7";
    for (int i = 0; i < count; ++i) ranges += fmt::format(",11.{}.{}.{}", i >> 15, i >> 7 & 255, (i & 127) * 2);
    write_file(net.file("caches"), "10.0.3.7\n10.0.3.8 ranges=" + ranges);
  };
  list(130'000);
  run_with("--database {files}/caches");
  EXPECT_EQ(fate(Frame{"198.51.100.7"}), "kernel 10.0.3.8");
  EXPECT_EQ(fate(Frame{"198.51.100.8"}), "kernel 10.0.3.7");

  list(132'000);
  net.reload("r");
  EXPECT_EQ(fate(Frame{"198.51.100.7"}), "queue 10.0.3.8");
  EXPECT_TRUE(has_logged("too many ranges for the kernel's tables"));
}

TEST_F(FastPath, StopsAnsweringWhileTheAgentIsFrozen) {
  net.process("r").signal(SIGSTOP);
  const std::uint64_t before = queued();
  EXPECT_TRUE(eventually([&] {
    send(Frame{});
    return queued() > before;
  }));

  net.process("r").signal(SIGCONT);
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
}

TEST_F(FastPath, StopsAnsweringWhenTheAgentIsKilledAndTheNextOneReplacesItsFilters) {
  run_with("--cache {near} --fast-path eth1");
  net.kill("r");
  EXPECT_TRUE(comes_to("forwarded"));
  EXPECT_EQ(filters("eth0") + filters("eth1"), "1\n1\n");

  net.topology().node("r").arguments = {"--cache", "10.0.3.7", "--probe-interval", "0", "--fast-path", "eth0"};
  net.start("r");
  EXPECT_EQ(fate(), "kernel 10.0.3.7");
  EXPECT_EQ(filters("eth0") + filters("eth1"), "1\n0\n");

  EXPECT_EQ(net.stop("r"), 0);
  EXPECT_EQ(filters(), "0\n");
  EXPECT_EQ(fate(), "forwarded");
}

TEST_F(FastPath, PutsItsFilterBackAndWaitsForInterfaces) {
  run_with("--cache {near} --fast-path late --fast-path lo");
  EXPECT_TRUE(has_logged("no fast path on late, so the queue answers: there is no such interface"));
  EXPECT_TRUE(has_logged("no fast path on lo, so the queue answers: it is not an Ethernet interface"));
  EXPECT_EQ(metric("fast_path_interfaces"), 1);

  net.shell("r", "tc qdisc del dev eth0 clsact && ip link add late type veth peer name later");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
  EXPECT_TRUE(eventually([&] { return metric("fast_path_interfaces") == 2; }));
}

TEST_F(FastPath, IsCountedWithTheQueuesAnswers) {
  run_with_file("cache = 10.0.3.7\n");
  for (int reloads = 0; reloads < 3; ++reloads) {
    EXPECT_EQ(fate(), "kernel 10.0.3.7");
    net.reload("r");
  }
  EXPECT_EQ(fate(Frame{}.with_ip_options()), "queue 10.0.3.7");

  EXPECT_TRUE(eventually([&] { return metric("fast_path_answered_total") == 3; }));
  EXPECT_EQ(metric("answered_total"), 4);
  EXPECT_THAT(
      net.curl("r", {"127.0.0.1:9130/status.json"}).body,
      AllOf(HasSubstr(R"("ranges":0,"answered":4)"), HasSubstr(R"("fast_path_interfaces":1,"fast_path_answered":3)")));
}

TEST_F(FastPath, SaysWhyItCannotLoadAndUsesTheQueue) {
  const Process agent = start_as_nobody("+net_admin,+net_raw");
  EXPECT_THAT(read_log(net.file("log")),
              HasSubstr("no fast path, so the queue answers: loading its program needs CAP_BPF"));
  EXPECT_EQ(fate(), "queue 10.0.3.2");
  EXPECT_EQ(metric("fast_path_interfaces"), 0);
}

TEST_F(FastPath, NeedsOnlyTheDocumentedCapability) {
  const Process agent = start_as_nobody("+net_admin,+net_raw,+bpf");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
}

TEST_F(FastPath, RefusesNamesThatNoInterfaceCanHave) {
  for (const auto& [name, complaint] : {std::pair{"sixteen-letters-", "cannot be an interface's name"},
                                        {"eth0:1", "cannot be an interface's name"},
                                        {"eth0", "--fast-path eth0 is given twice"}}) {
    const Outcome outcome =
        net.run("r", {"translucent-agent", "--edge", "--fast-path", "eth0", "--fast-path", name, "--check-config"});
    EXPECT_EQ(outcome.exit_code, 2);
    EXPECT_THAT(outcome.err, HasSubstr(complaint));
  }
}

}  // namespace
}  // namespace translucent::testbed
