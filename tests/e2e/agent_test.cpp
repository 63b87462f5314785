// asker ── r ── far        r runs the agent, with no probes, and names 10.0.3.2
//          └─ near
#include <csignal>

#include "common/config/config_text.h"
#include "common/text.h"
#include "tests/e2e/queries.h"

namespace translucent::testbed {
namespace {

struct Agent : testing::TestWithParam<bool> {
  std::string named_cache() {
    asker.send(far_away, query());
    return IpAddress{std::get<icp::NextHop>(*icp::parse(asker.receive().payload)).address}.to_string();
  }

  void expect_passed(const UdpSocket& from, const Payload& payload) {
    from.send(far_away, payload);
    EXPECT_EQ(far.receive().payload, payload);
  }

  void restart_with(const std::string& arguments) { restart(net, "r", arguments + " --probe-interval 0"); }

  std::string rule_count(std::string_view save = "iptables-save") {
    return net.run("r", {"sh", "-c", fmt::format("{} | grep -c NFQUEUE", save)}).out;
  }

  double passed(std::string_view reason) {
    return net.metric("r", fmt::format("translucent_agent_passed_total{{reason=\"{}\"}}", reason));
  }

  /// A field of the agent's /proc/PID/status.
  std::string process_status(const std::string& field) {
    for (const ConfigLine& line : valid(read_config(fmt::format("/proc/{}/status", net.process("r").id())))) {
      if (line.text.starts_with(field + ":")) return std::string{split(line.text).at(1)};
    }
    return {};
  }

  Testbed net{
      topology(std::string{GetParam() ? "defaults\n" : ""} +
               "ipv6\nhost asker\nagent r --cache {near} --probe-interval 0\nhost far\nhost near\nlink asker r\nlink r "
               "far\nlink r near")};
  UdpSocket asker = net.udp_socket("asker");
  UdpSocket far = net.udp_socket("far", 3130);
  Endpoint far_away{net.address("far"), 3130};
};

TEST_P(Agent, AnswersFromTheQueriedAddressAndDropsTheQuery) {
  asker.send(far_away, query(77));

  const auto [source, payload] = asker.receive();
  EXPECT_EQ(source, far_away);
  EXPECT_EQ(
      std::get<icp::NextHop>(*icp::parse(payload)),
      (icp::NextHop{{.request_number = 77, .sender = net.address("r").v4()}, net.address("near").v4(), "http://far/"}));
  expect_passed(asker, {'e', 'n', 'd'});  // It would come after the query.
}

TEST_P(Agent, PassesMalformedDatagramsUnchanged) {
  const Payload good = query();
  expect_passed(asker, {});
  for (std::size_t size = 1; size < good.size(); ++size) expect_passed(asker, {good.data(), good.data() + size});
  for (const std::size_t offset : {std::size_t{0}, std::size_t{1}, std::size_t{3}, good.size() - 1}) {
    Payload bad = good;
    bad[offset] += 4;
    expect_passed(asker, bad);
  }
  expect_passed(asker, Payload(30'000, 1));
  EXPECT_FALSE(asker.try_receive(0s));
}

TEST_P(Agent, PassesWhatIsNotADiscovery) {
  expect_passed(asker, icp::encode(icp::NoInterceptQuery{.url = "http://far/"}).value());
  expect_passed(asker, query(1, "http://far/" + std::string(3000, 'f')));  // In fragments.
  expect_passed(net.udp_socket("asker", 3130), query());
  expect_passed(net.udp_socket("near"), query());
  expect_passed(net.udp_socket("r"), query());

  const UdpSocket own_cache = net.udp_socket("near", 3130);
  asker.send({net.address("near"), 3130}, query());
  EXPECT_EQ(own_cache.receive().payload, query());

  restart_with("--cache {near} --exempt {far}/24");
  expect_passed(asker, query());
  EXPECT_EQ(passed("exempt"), 1);
}

TEST_P(Agent, GivesEachPacketOfABatchItsOwnFate) {
  // It starts like a query, so the rule lets it into the queue.
  const auto junk = [](std::uint8_t number) {
    Payload payload = query(number);
    payload.pop_back();
    return payload;
  };
  net.process("r").signal(SIGSTOP);
  for (std::uint8_t number = 1; number <= 90; ++number) {
    asker.send(far_away, number % 3 == 0 ? junk(number) : query(number));
  }
  net.process("r").signal(SIGCONT);

  for (std::uint8_t number = 1; number <= 90; ++number) {
    if (number % 3 == 0) {
      EXPECT_EQ(far.receive().payload, junk(number));
    } else {
      EXPECT_EQ(header_of(*icp::parse(asker.receive().payload)).request_number, number);
    }
  }
}

TEST_P(Agent, LetsTheFirewallHaveItsSay) {
  net.shell("r", "iptables -A FORWARD -p udp --sport 5000 -j DROP");
  const UdpSocket blocked = net.udp_socket("asker", 5000);
  blocked.send(far_away, query());

  EXPECT_EQ(named_cache(), "10.0.3.2");
  EXPECT_FALSE(blocked.try_receive(0s));
}

TEST_P(Agent, PassesAQueryThatItCannotAnswer) {
  net.shell("r", "iptables -A OUTPUT -p udp -j DROP");
  expect_passed(asker, query());
  EXPECT_THAT(net.log("r"), HasSubstr("allow UDP from port 3130"));
}

TEST_P(Agent, OwnsExactlyOneRuleAcrossACrash) {
  const int rules = queue_rules(net, "r");
  EXPECT_THAT(rules, testing::AnyOf(1, 2));  // iptables takes one for each family.
  net.kill("r");
  expect_passed(asker, query());

  net.topology().set("r", "--queue", "7");
  net.start("r");
  EXPECT_EQ(queue_rules(net, "r"), rules);
  EXPECT_EQ(named_cache(), "10.0.3.2");

  EXPECT_EQ(net.stop("r"), 0);
  EXPECT_EQ(queue_rules(net, "r"), 0);
}

TEST_P(Agent, FailsOpenWhenItsQueueIsFull) {
  net.process("r").signal(SIGSTOP);
  for (std::uint32_t number = 1; number <= 1100; ++number) asker.send(far_away, query(number));
  EXPECT_TRUE(icp::parse(far.receive().payload));

  net.process("r").signal(SIGCONT);
  ASSERT_TRUE(
      eventually([&] { return net.shell("r", "awk '{print $3}' /proc/net/netfilter/nfnetlink_queue") == "0\n"; }));
  asker = net.udp_socket("asker");
  EXPECT_EQ(named_cache(), "10.0.3.2");
}

TEST_P(Agent, ReloadsItsDatabaseAndKeepsTheOldOneOverABadOne) {
  write_file(net.file("caches"), "10.0.3.7 # first\n10.0.3.8\n");
  restart_with("--database {files}/caches");
  EXPECT_THAT((Words{named_cache(), named_cache(), named_cache()}), ElementsAre("10.0.3.7", "10.0.3.8", "10.0.3.7"));

  write_file(net.file("caches"), "10.0.3.9\n");
  net.reload("r");
  EXPECT_EQ(named_cache(), "10.0.3.9");

  write_file(net.file("caches"), "10.0.3.10\n10.0.3\n");
  net.reload("r");
  EXPECT_EQ(named_cache(), "10.0.3.9");
  EXPECT_THAT(net.log("r"), HasSubstr("caches:2: '10.0.3' is not an IP address"));
  EXPECT_THAT(net.curl("r", {"127.0.0.1:9130/status.json"}).body, HasSubstr(R"("address":"10.0.3.9")"));
}

TEST_P(Agent, AnswersOverIpv6) {
  restart_with("--cache {near} --cache [{near.v6}]:4000");
  far_away.address = net.address("far.v6");
  asker.send(far_away, query());

  const auto [source, payload] = asker.receive();
  EXPECT_EQ(source, far_away);
  EXPECT_EQ(std::get<icp::NextHop>(*icp::parse(payload)).extensions,
            (icp::Extensions{net.address("near.v6").v6(), 4000}));
  expect_passed(asker, {'e', 'n', 'd'});
}

TEST_P(Agent, WhileFrozenHoldsUpNothingButDiscoveries) {
  const UdpSocket squid = net.udp_socket("asker", 3130);
  net.process("r").signal(SIGSTOP);
  for (const char* name : {"far", "far.v6"}) {
    far_away.address = net.address(name);
    expect_passed(squid, query());
    expect_passed(squid, icp::encode(icp::Reply{.url = "http://far/"}).value());
    expect_passed(asker, icp::encode(icp::NoInterceptQuery{.url = "http://far/"}).value());
  }
  net.process("r").signal(SIGCONT);
}

TEST_P(Agent, AnswersOnlyItsClientsAndOnlySoFast) {
  restart_with("--cache {near} --clients 192.168.0.0/16");
  expect_passed(asker, query());
  EXPECT_EQ(passed("not_a_client"), 1);
  EXPECT_THAT(net.log("r"), HasSubstr("not answering 10.0.1.1; if it is yours, add it to --clients"));

  restart_with("--cache {near} --rate-limit 5");
  net.process("r").signal(SIGSTOP);  // So that all come in one batch, at one instant.
  for (std::uint32_t number = 1; number <= 8; ++number) asker.send(far_away, query(number));
  net.process("r").signal(SIGCONT);
  for (std::uint32_t number = 6; number <= 8; ++number) EXPECT_EQ(far.receive().payload, query(number));
  EXPECT_EQ(passed("over_rate_limit"), 3);
}

TEST_P(Agent, SpreadsQueriesOverItsThreads) {
  restart_with("--cache {near} --threads 4");
  net.shell("far", "for host in {10..73}; do echo address add 10.0.2.$host/24 dev eth0; done | ip -batch -");
  for (int host = 10; host < 74; ++host) {
    far_away.address = *IpAddress::parse(fmt::format("10.0.2.{}", host));
    EXPECT_EQ(named_cache(), "10.0.3.2");
  }
  EXPECT_EQ(net.shell("r", "awk '$8 > 0 {print $1}' /proc/net/netfilter/nfnetlink_queue | sort"),
            "3130\n3131\n3132\n3133\n");
}

TEST_P(Agent, PutsItsRulesBackWithEitherIptables) {
  for (const std::string backend : {"legacy", "nft"}) {
    restart_with("--cache {near} --iptables iptables-" + backend);
    for (const auto& [program, name] : {std::pair{"iptables-" + backend, "far"}, {"ip6tables-" + backend, "far.v6"}}) {
      far_away.address = net.address(name);
      net.shell("r", program + " -t mangle -F");
      ASSERT_TRUE(eventually([&, save = program + "-save"] { return rule_count(save) == "1\n"; }));
      EXPECT_EQ(named_cache(), "10.0.3.2");
    }
    EXPECT_TRUE(eventually([&] { return net.metric("r", "translucent_agent_restored_rules_total") == 2; }));
  }
}

TEST_P(Agent, ReplacesARuleOfItsOwnThatASavedFirewallBringsBack) {
  restart_with("--cache {near} --iptables iptables");
  write_file(net.file("saved"), net.shell("r", "iptables-save"));
  restart_with("--cache {near} --iptables iptables --queue 7");
  net.shell("r", "iptables-restore " + net.file("saved").string());

  ASSERT_TRUE(eventually([&] { return net.metric("r", "translucent_agent_restored_rules_total") == 1; }));
  EXPECT_EQ(rule_count(), "1\n");
  EXPECT_EQ(named_cache(), "10.0.3.2");
}

TEST_P(Agent, WorksBehindTheOperatorsOwnRule) {
  restart_with("--cache {near} --no-rule");
  expect_passed(asker, query());

  net.shell("r", "iptables -A FORWARD -p udp --dport 3130 -j NFQUEUE --queue-num 3130 --queue-bypass");
  EXPECT_EQ(named_cache(), "10.0.3.2");
  expect_passed(net.udp_socket("asker", 3130), query());
  EXPECT_EQ(passed("peer_traffic"), 1);
  EXPECT_EQ(process_status("CapPrm"), "0000000000001000");  // CAP_NET_ADMIN.
  net.stop("r");
  EXPECT_EQ(rule_count(), "1\n");
}

// Not every kernel has nftables' queue statement, so a drop stands in for it.
TEST_P(Agent, TheDocumentedNftablesRuleMatchesOnlyDiscoveries) {
  net.stop("r");
  std::string table = documented("reference/agent.md", "table inet translucent {");
  const std::string verdict = "queue flags bypass to 3130";
  write_file(net.file("table"), table.replace(table.find(verdict), verdict.size(), "drop"));
  net.shell("r", fmt::format("{} -f {}", peer_program("sbin/nft"), net.file("table").string()));

  for (const char* name : {"far", "far.v6"}) {
    far_away.address = net.address(name);
    asker.send(far_away, query(5));
    expect_passed(asker, icp::encode(icp::NoInterceptQuery{.url = "http://far/"}).value());
    expect_passed(net.udp_socket("asker", 3130), query());
  }
}

TEST_P(Agent, KeepsOnlyTheCapabilitiesThatItNeeds) {
  for (const char* set : {"CapPrm", "CapEff", "CapBnd"}) EXPECT_EQ(process_status(set), "0000000000003000") << set;
  EXPECT_EQ(process_status("NoNewPrivs"), "1");
}

TEST_P(Agent, RunsAsAnotherUser) {
  if (net.run("r", {"setpriv", "--reuid", "nobody", "true"}).exit_code != 0 && getenv("CI") == nullptr) {
    GTEST_SKIP() << "an unprivileged testbed has only one user";
  }
  restart_with("--cache {near} --user nobody --iptables iptables-nft");
  EXPECT_EQ(process_status("Uid"), "65534");
  net.shell("r", "iptables-nft -t mangle -F");
  ASSERT_TRUE(eventually([&] { return rule_count("iptables-nft-save") == "1\n"; }));
  EXPECT_EQ(named_cache(), "10.0.3.2");
}

INSTANTIATE_TEST_SUITE_P(Hosts, Agent, testing::Bool(),
                         [](const auto& test) { return test.param ? "with_defaults" : "bare"; });

}  // namespace
}  // namespace translucent::testbed
