// What a cache does when the network fails around its next hops.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

constexpr std::string_view as_site = "--translucent --discovery-timeout 5s --cache-dir {files}/site";

// site, other, index ── r ── exit ── origin
//                       │
//                      hub
struct Outage : testing::Test {
  Outage() {
    EXPECT_EQ(way_of(net.fetch("site", "/earlier")), "translucent");
    EXPECT_EQ(way_of(net.fetch("other", "/held")), "translucent");
  }
  void withdraw_routes() {
    for (const char* node : {"site", "r", "hub"}) net.shell(node, "ip route replace unreachable 198.51.100.0/24");
  }

  Testbed net{topology(fmt::format(R"(
      cache site {}
      cache other --translucent --discovery-timeout 5s
      agent r --cache {{hub}}
      cache hub --translucent --discovery-timeout 5s
      router exit
      origin origin
      origin index
      link site other r index
      link r hub
      link r exit
      link exit origin 198.51.100.0/24)",
                                   as_site))};
};

TEST_F(Outage, WithNoRouteTheLastNamedCacheIsAskedAfterAReloadAndAfterARestart) {
  net.fetch("other", "/held-too");
  withdraw_routes();

  net.reload("site");
  EXPECT_TRUE(is_whole(net.fetch("site", "/held"), "/held"));
  restart(net, "site", as_site);
  EXPECT_TRUE(is_whole(net.fetch("site", "/held-too"), "/held-too"));
  EXPECT_EQ(net.fetch("site", "/nowhere").status, 502);

  EXPECT_EQ(net.metric("site", "translucent_cache_last_named_responses_total"), 1);
  EXPECT_THAT(net.log("site"), HasSubstr("origin cannot be reached, so the caches that routers named last stand in"));
  EXPECT_THAT(net.run("site", {"translucent", "explain", "http://origin/more"}).out,
              HasSubstr(fmt::format("In an outage  {}:3128 is asked", net.address("hub"))));
}

TEST_F(Outage, ARememberedFailureOpensNoRedirectThatTheRulesDeny) {
  for (const char* name : {"allowed", "denied"}) {
    const std::string url = fmt::format("http://origin/{}_1_all.deb", name);
    net.fetch("other", url);
    net.origin("index").reply(fmt::format("/{:.1}_1_all.deb", name), "302 Found\r\nLocation: " + url);
  }
  withdraw_routes();
  restart(net, "site", fmt::format(R"({} --negative-ttl 1h --access "deny url=denied" --access allow)", as_site));
  ASSERT_EQ(net.fetch("site", "/nowhere").status, 502);

  EXPECT_EQ(net.fetch("site", "http://index/a_1_all.deb").status, 200);
  EXPECT_EQ(net.fetch("site", "http://index/d_1_all.deb").status, 302);
}

TEST_F(Outage, ItIsAskedWhenTheNameDoesNotResolveOrDnsIsSilent) {
  NameServer at_other{net, "other"};
  NameServer at_hub{net, "hub"};
  for (NameServer* server : {&at_other, &at_hub}) server->answer({.addresses = {net.address("origin")}, .ttl = 0}, {});
  const Words urls{"http://cdn.example/one?max-age=0", "http://cdn.example/two?max-age=0"};
  for (const std::string& url : urls) ASSERT_EQ(way_of(net.fetch("other", url)), "translucent");
  at_hub.set_silent(true);

  EXPECT_EQ(net.fetch("site", urls[0]).status, 200);
  const NameServer silent{net, "site"};
  restart(net, "site", fmt::format("{} --connect-timeout 1h", as_site));
  EXPECT_EQ(net.fetch("site", urls[1]).status, 200);
}

TEST_F(Outage, ItIsNotAskedBeyondStaleIfOfflineOrOnceItIsNoLongerTrusted) {
  withdraw_routes();
  for (const char* option : {"--stale-if-offline 0", "--trust-next-hop 192.168.0.0/16", "--key-file {files}/key"}) {
    restart(net, "site", fmt::format("{} {}", as_site, option));
    EXPECT_EQ(net.fetch("site", "/held").status, 502) << option;
  }
}

TEST_F(Outage, ARememberedFailureOfTheOriginDoesNotKeepItFromBeingAsked) {
  withdraw_routes();
  restart(net, "site", fmt::format("{} --negative-ttl 1h", as_site));
  EXPECT_EQ(net.fetch("site", "/nowhere").status, 502);
  EXPECT_TRUE(is_whole(net.fetch("site", "/held"), "/held"));
}

TEST_F(Outage, ItGetsNoCredentialsAndNoUrlOfAHostOnTheSitesOwnNetwork) {
  const auto asked = [this] { return net.metric("hub", R"(translucent_cache_requests_total{outcome="uri-miss"})"); };
  const double before = asked();
  withdraw_routes();
  restart(net, "site", as_site);

  EXPECT_EQ(net.fetch("site", "/private", {"--header", "Authorization: Bearer secret"}).status, 502);
  for (const char* url : {"http://other.test/", "http://wiki/"}) EXPECT_EQ(net.fetch("site", url).status, 502) << url;

  EXPECT_EQ(asked(), before);
}

TEST_F(Outage, ADamagedListOfNextHopsIsIgnoredWithAWarning) {
  net.stop("site");
  write_file(net.file("site/next-hops"), "[{");
  net.start("site");
  EXPECT_THAT(net.log("site"), HasSubstr("next-hops"));
  EXPECT_EQ(way_of(net.fetch("site", "/held")), "translucent");
}

TEST_F(Outage, ABodyWhosePathHasDiedGoesOnOverANewConnection) {
  const std::string path = "/large?size=3000000";
  const Gate gate;
  net.origin().handle("/large", pausing_after(1'000'000, gate));
  HttpStream client = net.connect("site", "site");
  client.send(get(path));
  client.read_response_head();
  const std::string beginning = client.read(1'000'000);

  // As a NAT does that has forgotten it.
  const std::uint16_t port = net.origin().requests_for(path).at(0).client.port;
  net.shell("exit",
            fmt::format("for side in sport dport; do iptables -A FORWARD -p tcp --$side {} -j DROP; done", port));

  EXPECT_TRUE(beginning + client.read(2'000'000) == Origin::body(path));
  EXPECT_THAT(net.origin().clients_of(path), ElementsAre(net.address("hub"), net.address("hub")));
  gate.open();
}

TEST_F(Outage, AnOriginThatOnlyPausesIsNotAskedTwice) {
  const std::string path = "/large?size=3000000";
  const Gate gate;
  net.origin().handle("/large", pausing_after(1'000'000, gate));
  HttpStream client = net.connect("site", "site");
  client.send(get(path));
  client.read_response_head();
  const std::string beginning = client.read(1'000'000);

  Capture keepalives{net.site(), {"origin"}, "tcp dst port 80"};
  ASSERT_TRUE(eventually([&] { return keepalives.packets().size() >= 6; }));
  gate.open();

  EXPECT_TRUE(beginning + client.read(2'000'000) == Origin::body(path));
  EXPECT_THAT(net.origin().requests_for(path), SizeIs(1));
}

TEST(Figure5, ARequestFromFartherAwayJoinsAFetchThatIsTalkingToTheOrigin) {
  Testbed net{patient("figure5")};
  const Gate gate;
  net.origin().handle("/slow", held_by(gate));
  HttpStream near = net.connect("c2", "c2");
  near.send(get("/slow"));
  gate.wait_for_arrivals();
  HttpStream far = net.connect("cc", "cc");
  far.send(get("/slow"));
  ASSERT_TRUE(eventually([&] { return net.metric("c2", "translucent_cache_waiting_requests") == 2; }));

  gate.open();

  for (HttpStream* client : {&near, &far}) EXPECT_TRUE(is_whole(client->read_response(), "/slow"));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

}  // namespace
}  // namespace translucent::testbed
