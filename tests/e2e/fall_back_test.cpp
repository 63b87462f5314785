// Whatever fails on the way, the request does not.
#include <csignal>

#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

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

}  // namespace
}  // namespace translucent::testbed
