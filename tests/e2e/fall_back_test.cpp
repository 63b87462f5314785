// Whatever fails on the way, the request does not.
#include <poll.h>

#include <csignal>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

constexpr auto vain_waits = "translucent_cache_discovery_timeouts_total";

/// Figure 5 after one request, so that each cache remembers its next hop and holds a connection to it.
struct FallBack : testing::Test {
  FallBack() { net.fetch("cc", "/first"); }

  void expect_direct_fetch(std::string_view path) {
    EXPECT_TRUE(is_whole(net.fetch("cc", path), path));
    EXPECT_THAT(net.origin().clients_of(path), ElementsAre(net.address("cc")));
  }

  bool chain_returns() {
    return eventually(
        [this] { return net.fetch("cc", fmt::format("/{}", ++count)).field("Via").starts_with("1.1 c2-"); });
  }

  // With probes, r1 would give up on a dead c1 while a slow test still runs, and r2 would answer in its place.
  Testbed net{patient("figure5").set(Role::cache, "--threads", "1").set("r1", "--probe-interval", "0")};
  int count = 0;
};

TEST_F(FallBack, TheNextHopIsKilledAndLaterReturns) {
  net.kill("c1");
  expect_direct_fetch("/second");
  expect_direct_fetch("/third");
  EXPECT_EQ(net.metric("cc", "translucent_cache_next_hop_failures_total"), 1);

  net.start("c1");
  EXPECT_TRUE(chain_returns());
}

TEST_F(FallBack, TheNextHopIsBlackHoledBehindAPooledConnection) {
  net.cut("c1", "r1");
  expect_direct_fetch("/second");
  EXPECT_THAT(net.log("cc"), HasSubstr("has stopped answering"));
}

TEST_F(FallBack, TheNextHopHangsWhileItsKernelAnswers) {
  net.process("c1").signal(SIGSTOP);
  expect_direct_fetch("/second");
}

TEST_F(FallBack, TheNextHopStopsLettingThisCacheIn) {
  net.kill("c1");
  net.topology().set("c1", "--allow", "127.0.0.1");
  net.start("c1");
  expect_direct_fetch("/second");
}

TEST_F(FallBack, TheLastCacheCannotReachTheOrigin) {
  net.shell("c2", "ip route add unreachable " + net.address("origin").to_string());
  EXPECT_TRUE(is_whole(net.fetch("cc", "/second"), "/second"));
  EXPECT_THAT(net.origin().clients_of("/second"), ElementsAre(net.address("c1")));

  EXPECT_TRUE(is_whole(net.fetch("cc", "/third"), "/third"));
  EXPECT_EQ(net.metric("c2", "translucent_cache_errors_total{cause=\"cannot_connect\"}"), 1) << "c2 was tried again";
  EXPECT_THAT(net.log("c1"), HasSubstr("could not fetch from origin"));
}

TEST_F(FallBack, ABusySlowLinkIsNotTakenForADeadNextHop) {
  net.shell("r2", "tc qdisc add dev eth0 root tbf rate 4mbit burst 10k latency 1500ms");
  std::vector<HttpStream> clients;
  for (int i = 0; i < 6; ++i) {
    clients.push_back(ask(net, get(fmt::format("/{}?size=300000", i)), "cc"));
    clients.back().read_response_head();
  }

  for (int i = 0; i < 6; ++i) EXPECT_TRUE(clients[i].read(300'000) == Origin::body(fmt::format("/{}?size=300000", i)));

  for (const ServedRequest& request : net.origin().requests()) EXPECT_EQ(request.client.address, net.address("c2"));
}

TEST_F(FallBack, AnOriginsOwnErrorIsPassedOnAndNotRetried) {
  net.origin().reply("/down", "503 Unavailable\r\nProxy-Status: cdn; error=connection_refused");
  for (int i = 0; i < 20; ++i) EXPECT_EQ(net.fetch("cc", "/down").status, 503);
  EXPECT_THAT(net.origin().clients_of("/down"), testing::AllOf(SizeIs(20), Each(net.address("c2"))));
}

TEST_F(FallBack, ASlowOriginIsNotTakenForADeadNextHop) {
  const Gate gate;
  net.origin().handle("/slow", held_by(gate));
  Capture probes{net.site(), {"c1"}, fmt::format("src {} and tcp[tcpflags] = tcp-syn", net.address("cc"))};
  HttpStream client = net.connect("cc", "cc");
  client.send(get("/slow"));

  ASSERT_TRUE(eventually([&] { return probes.packets().size() >= 5; }));
  gate.open();

  EXPECT_TRUE(is_whole(client.read_response(), "/slow"));
  EXPECT_THAT(net.origin().clients_of("/slow"), ElementsAre(net.address("c2")));
}

struct FallBackInABody : FallBack {
  void download_across(const std::function<void()>& fault) {
    const std::string path = "/large?size=3000000";
    const Gate gate;
    net.origin().handle("/large", pausing_after(1'000'000, gate));
    HttpStream client = net.connect("cc", "cc");
    client.send(get(path));
    client.read_response_head();
    const std::string beginning = client.read(1'000'000);

    fault();

    EXPECT_TRUE(beginning + client.read(2'000'000) == Origin::body(path));
    EXPECT_EQ(net.origin().requests_for(path).back().field("Range"), "bytes=1000000-");
    EXPECT_THAT(cache_status(net.fetch("cc", path)), HasSubstr("hit"));
    gate.open();
  }
};

TEST_F(FallBackInABody, TheNextHopIsKilled) {
  download_across([this] { net.kill("c1"); });
}

TEST_F(FallBackInABody, TheNextHopIsCutOff) {
  download_across([this] { net.cut("c1", "r1"); });
}

/// The next hop is killed in a body with no validator, of which the origin by then has `later`.
HttpMessage unvalidated_download(Testbed& net, const std::string& first, const std::string& later) {
  const Gate gate;
  net.origin().handle("/plain", [=, cc = net.address("cc")](const ServedRequest& request, HttpStream& stream) {
    const bool is_first = request.client.address != cc;
    const std::string text = response_text("200 OK\r\nCache-Control: max-age=60", is_first ? first : later);
    stream.send(text.substr(0, is_first ? text.size() / 2 : text.size()));
    if (is_first) gate.pass();
  });
  HttpStream client = net.connect("cc", "cc");
  client.send(get("/plain"));
  HttpMessage response = client.read_response_head();
  response.body = client.read(first.size() / 4);
  net.kill("c1");
  response.body += client.read(first.size() - response.body.size());
  gate.open();
  return response;
}

TEST_F(FallBack, ABodyWithNoValidatorGoesOnIfItBeginsTheSame) {
  const std::string body = Origin::body("/size=1M");
  EXPECT_TRUE(unvalidated_download(net, body, body).body == body);
  EXPECT_EQ(way_of(net.fetch("cc", "/plain")), "hit");
}

TEST_F(FallBack, ABodyWithNoValidatorThatHasChangedIsAbortedAndNotMixed) {
  const std::string first = Origin::body("/size=1M/first");
  const std::string later = Origin::body("/size=1M/later");
  const std::string got = unvalidated_download(net, first, later).body;
  EXPECT_TRUE(got.size() < first.size() && first.starts_with(got));
  EXPECT_TRUE(net.fetch("cc", "/plain").body == later);
}

TEST_F(FallBack, NoRequestFailsUnderLoadWhileCachesAndAgentsAreKilled) {
  std::atomic<int> done = 0;
  const auto load = [&](int client_number) {
    HttpStream client = net.connect("cc", "cc");
    for (int i = 0; i < 200; ++i, ++done) {
      const std::string path = fmt::format("/{}/{}?size=200000", client_number, i);
      client.send(get(path));
      ASSERT_TRUE(is_whole(client.read_response(), path));
    }
  };
  std::vector<std::future<void>> clients;
  clients.reserve(4);
  for (int number = 0; number < 4; ++number) clients.push_back(std::async(std::launch::async, load, number));

  for (int threshold = 0; const char* victim : {"c2", "r2", "r1", "c1"}) {
    threshold += 100;
    ASSERT_TRUE(eventually([&] { return done >= threshold; }));
    net.kill(victim);
  }
  for (auto& client : clients) client.get();
}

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
