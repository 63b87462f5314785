// What a cache makes of answers to its discoveries that are missing, late, wrong or unsigned.
#include <poll.h>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

constexpr auto vain_waits = "translucent_cache_discovery_timeouts_total";

TEST(NoAnswer, WithTheFirstAgentKilledTheSecondAnswers) {
  Testbed net{patient("figure5")};
  net.kill("r1");

  EXPECT_THAT(net.fetch("cc", "/file").field("Via"), testing::MatchesRegex("1.1 c2-[^,]*, 1.1 cc-.*"));
}

TEST(NoAnswer, PortUnreachableEndsTheWait) {
  Testbed net{patient("figure5").set("cc", "--discovery-timeout", "1h")};
  net.kill("r1");
  net.kill("r2");

  EXPECT_TRUE(is_whole(net.fetch("cc", "/file"), "/file"));
  EXPECT_EQ(net.metric("cc", "translucent_cache_discoveries_total{result=\"unreachable\"}"), 1);
}

TEST(NoAnswer, OnASilentPathOnlyTheFirstMissWaits) {
  for (const char* ttl : {"60s", "0"}) {
    Testbed net{lone_cache(fmt::format("--translucent --next-hop-ttl {}", ttl))};
    net.shell("origin", "iptables -A INPUT -p udp -j DROP");

    for (const char* path : {"/a", "/b", "/c", "/d"}) EXPECT_TRUE(is_whole(net.fetch("cache", path), path));

    EXPECT_EQ(net.metric("cache", vain_waits), 1) << ttl;
  }
}

/// The test stands in for the routers: it answers the queries that reach the origin.
struct ScriptedRouter : testing::Test {
  struct Asked {
    Endpoint asker;
    std::uint32_t number;
    std::string url;
  };

  Asked next_query() {
    const auto [source, payload] = router.receive();
    const auto query = std::get<icp::Query>(*icp::parse(payload));
    return {source, query.header.request_number, std::string{query.url}};
  }

  void answer(const Asked& asked, std::string_view node) {
    const icp::NextHop message{{.request_number = asked.number}, net.address(node).v4(), asked.url};
    router.send(asked.asker, icp::encode(message).value());
  }

  // a, b ── r ── origin, outsider
  Testbed net{topology(R"(
      cache a --translucent --max-intercepts 9 --discovery-timeout 10s
      cache b --translucent --max-intercepts 9 --discovery-timeout 10s
      cache plain
      router r
      cache outsider --allow 0.0.0.0/0
      origin origin
      link a b plain r
      link r outsider origin 198.51.100.0/24)")};
  UdpSocket router = net.udp_socket("origin", 3130);
};

TEST_F(ScriptedRouter, AWrongNumberAWrongUrlOrAnUntrustedNextHopIsIgnored) {
  HttpStream client = net.connect("a", "a");
  client.send(get("/file"));
  const Asked asked = next_query();

  answer({asked.asker, asked.number + 1, asked.url}, "b");
  answer({asked.asker, asked.number, asked.url + "x"}, "b");
  answer(asked, "outsider");
  router.send(asked.asker, as_bytes("nonsense"));
  answer(asked, "plain");

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_THAT(net.origin().clients_of("/file"), ElementsAre(net.address("plain")));
  for (const char* reason : {"wrong_number", "wrong_url", "untrusted_next_hop", "malformed"}) {
    EXPECT_EQ(net.metric("a", fmt::format("translucent_cache_ignored_replies_total{{reason=\"{}\"}}", reason)), 1)
        << reason;
  }
  EXPECT_NE(asked.asker.port, 3130);
}

TEST_F(ScriptedRouter, ANextHopThatIsThisCacheIsIgnored) {
  HttpStream client = net.connect("a", "a");
  client.send(get("/file"));

  answer(next_query(), "a");

  EXPECT_EQ(client.read_response().field("Cache-Status"), "a; fwd=uri-miss; fwd-status=200; stored; detail=direct");
}

TEST_F(ScriptedRouter, ALateAnswerServesLaterRequests) {
  net.kill("a");
  net.topology().set("a", "--discovery-timeout", "1ms");
  net.start("a");
  net.fetch("a", "/first");

  answer(next_query(), "plain");

  ASSERT_TRUE(
      eventually([&] { return net.metric("a", "translucent_cache_discoveries_total{result=\"found\"}") == 1; }));
  net.fetch("a", "/second");
  EXPECT_THAT(net.origin().clients_of("/first"), ElementsAre(net.address("a")));
  EXPECT_THAT(net.origin().clients_of("/second"), ElementsAre(net.address("plain")));
}

TEST_F(ScriptedRouter, TwoCachesThatAreNamedToEachOtherLoopOnceAndDoNotDeadlock) {
  std::array clients{net.connect("a", "a"), net.connect("b", "b")};
  for (HttpStream& client : clients) client.send(get("/file"));
  const std::jthread routers{[this](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      pollfd waiting{router.descriptor().get(), POLLIN};
      if (poll(&waiting, 1, 10) <= 0) continue;
      const Asked asked = next_query();
      answer(asked, asked.asker.address == net.address("a") ? "b" : "a");
    }
  }};

  for (HttpStream& client : clients) EXPECT_TRUE(is_whole(client.read_response(), "/file"));

  for (const ServedRequest& request : net.origin().requests()) {
    EXPECT_LE(std::ranges::count(request.field("Via"), ','), 2);
  }
}

TEST(SharedKey, ACacheWithAKeyTakesSignedAnswersOnlyAndFromAnyRange) {
  Testbed net{patient("figure5")};
  write_file(net.file("key"), "0123456789abcdef0123456789abcdef\n");
  for (const char* node : {"cc", "r2"}) {
    net.kill(node);
    net.topology().set(node, "--key-file", net.file("key").string());
  }
  net.topology().set("cc", "--trust-next-hop", "192.0.2.0/24").set("cc", "--discovery-timeout", "1s");
  net.start("cc");
  net.start("r2");

  net.fetch("cc", "/unsigned");
  net.kill("r1");
  net.kill("cc");
  net.topology().set("cc", "--discovery-timeout", "5s");
  net.start("cc");
  net.fetch("cc", "/signed");

  EXPECT_THAT(net.origin().clients_of("/unsigned"), ElementsAre(net.address("cc")));
  EXPECT_THAT(net.origin().clients_of("/signed"), ElementsAre(net.address("c2")));
}

TEST(SharedKey, AnswersUnderEitherKeyOfARotationAreTaken) {
  Testbed net{patient("figure5").set("r1", "--key-file", "{files}/key")};
  write_file(net.file("both"), "the key that is going out\nthe key that comes next\n");
  restart(net, "cc", "--translucent --next-hop-ttl 0 --discovery-timeout 5s --key-file {files}/both");

  int count = 0;
  for (const char* key : {"the key that is going out", "the key that comes next"}) {
    write_file(net.file("key"), key);
    net.reload("r1");
    EXPECT_EQ(way_of(net.fetch("cc", fmt::format("/{}", ++count))), "translucent") << key;
  }
}

}  // namespace
}  // namespace translucent::testbed
