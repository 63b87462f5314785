// asker ── r ── far        r runs the agent, and names 10.0.3.2
//          └─ near
#include <csignal>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

using Payload = std::vector<std::uint8_t>;

Payload query(std::uint32_t number = 1, std::string_view url = "http://far/") {
  return icp::encode(icp::Query{{.request_number = number}, {}, url}).value();
}

struct Agent : testing::Test {
  std::string named_cache() {
    asker.send(far_away, query());
    return IpAddress{std::get<icp::NextHop>(*icp::parse(asker.receive().payload)).address}.to_string();
  }

  void expect_passed(const UdpSocket& from, const Payload& payload) {
    from.send(far_away, payload);
    EXPECT_EQ(far.receive().payload, payload);
  }

  void restart_with(const Words& arguments) {
    net.stop("r");
    net.topology().node("r").arguments = arguments;
    net.start("r");
  }

  std::string rule_count() { return net.run("r", {"sh", "-c", "iptables-save | grep -c NFQUEUE"}).out; }

  Testbed net{
      topology("host asker\nagent r --cache {near}\nhost far\nhost near\nlink asker r\nlink r far\nlink r near")};
  UdpSocket asker = net.udp_socket("asker");
  UdpSocket far = net.udp_socket("far", 3130);
  Endpoint far_away{net.address("far"), 3130};
};

TEST_F(Agent, AnswersFromTheQueriedAddressAndDropsTheQuery) {
  asker.send(far_away, query(77));

  const auto [source, payload] = asker.receive();
  EXPECT_EQ(source, far_away);
  EXPECT_EQ(
      std::get<icp::NextHop>(*icp::parse(payload)),
      (icp::NextHop{{.request_number = 77, .sender = net.address("r").v4()}, net.address("near").v4(), "http://far/"}));
  expect_passed(asker, {'e', 'n', 'd'});  // It would come after the query.
}

TEST_F(Agent, PassesMalformedDatagramsUnchanged) {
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

TEST_F(Agent, PassesWhatIsNotADiscovery) {
  expect_passed(asker, icp::encode(icp::NoInterceptQuery{.url = "http://far/"}).value());
  expect_passed(asker, query(1, "http://far/" + std::string(3000, 'f')));  // In fragments.
  expect_passed(net.udp_socket("asker", 3130), query());
  expect_passed(net.udp_socket("near"), query());
  expect_passed(net.udp_socket("r"), query());

  const UdpSocket own_cache = net.udp_socket("near", 3130);
  asker.send({net.address("near"), 3130}, query());
  EXPECT_EQ(own_cache.receive().payload, query());

  restart_with({"--cache", "{near}", "--exempt", "{far}/24"});
  expect_passed(asker, query());
  EXPECT_EQ(net.metric("r", "translucent_agent_passed_total{reason=\"exempt\"}"), 1);
}

TEST_F(Agent, GivesEachPacketOfABatchItsOwnFate) {
  net.process("r").signal(SIGSTOP);
  for (std::uint8_t number = 1; number <= 90; ++number) {
    asker.send(far_away, number % 3 == 0 ? Payload{number} : query(number));
  }
  net.process("r").signal(SIGCONT);

  for (std::uint8_t number = 1; number <= 90; ++number) {
    if (number % 3 == 0) {
      EXPECT_EQ(far.receive().payload, Payload{number});
    } else {
      EXPECT_EQ(header_of(*icp::parse(asker.receive().payload)).request_number, number);
    }
  }
}

TEST_F(Agent, LetsTheFirewallHaveItsSay) {
  net.shell("r", "iptables -A FORWARD -p udp --sport 5000 -j DROP");
  const UdpSocket blocked = net.udp_socket("asker", 5000);
  blocked.send(far_away, query());

  EXPECT_EQ(named_cache(), "10.0.3.2");
  EXPECT_FALSE(blocked.try_receive(0s));
}

TEST_F(Agent, PassesAQueryThatItCannotAnswer) {
  net.shell("r", "iptables -A OUTPUT -p udp -j DROP");
  expect_passed(asker, query());
  EXPECT_THAT(net.log("r"), HasSubstr("allow UDP from port 3130"));
}

TEST_F(Agent, OwnsExactlyOneRuleAcrossACrash) {
  EXPECT_EQ(rule_count(), "1\n");
  net.kill("r");
  expect_passed(asker, query());

  net.start("r");
  EXPECT_EQ(rule_count(), "1\n");
  EXPECT_EQ(named_cache(), "10.0.3.2");

  EXPECT_EQ(net.stop("r"), 0);
  EXPECT_EQ(rule_count(), "0\n");
}

TEST_F(Agent, FailsOpenWhenItsQueueIsFull) {
  net.process("r").signal(SIGSTOP);
  for (std::uint32_t number = 1; number <= 1100; ++number) asker.send(far_away, query(number));
  EXPECT_TRUE(icp::parse(far.receive().payload));

  net.process("r").signal(SIGCONT);
  ASSERT_TRUE(
      eventually([&] { return net.shell("r", "awk '{print $3}' /proc/net/netfilter/nfnetlink_queue") == "0\n"; }));
  asker = net.udp_socket("asker");
  EXPECT_EQ(named_cache(), "10.0.3.2");
}

TEST_F(Agent, ReloadsItsDatabaseAndKeepsTheOldOneOverABadOne) {
  write_file(net.file("caches"), "10.0.3.7 # first\n10.0.3.8\n");
  restart_with({"--database", net.file("caches")});
  EXPECT_THAT((Words{named_cache(), named_cache(), named_cache()}), ElementsAre("10.0.3.7", "10.0.3.8", "10.0.3.7"));

  write_file(net.file("caches"), "10.0.3.9\n");
  net.reload("r");
  EXPECT_EQ(named_cache(), "10.0.3.9");

  write_file(net.file("caches"), "10.0.3.10\noops\n");
  net.reload("r");
  EXPECT_EQ(named_cache(), "10.0.3.9");
  EXPECT_THAT(net.log("r"), HasSubstr("caches:2: 'oops' is not an IP address"));
  EXPECT_THAT(net.curl("r", {"127.0.0.1:9130/status.json"}).body, HasSubstr(R"("address":"10.0.3.9")"));
}

}  // namespace
}  // namespace translucent::testbed
