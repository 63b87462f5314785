// Name servers that are silent or half right, and addresses that are dead.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

using Kind = NameServer::Answer::Kind;

struct Reaching : testing::Test {
  HttpMessage fetch(std::string_view url) {
    return ask(net, fmt::format("GET {} HTTP/1.1\r\n\r\n", url)).read_response();
  }

  void drop_syns_at(std::string_view node) { net.shell(node, "iptables -A INPUT -p tcp --syn -j DROP"); }

  int syns_dropped_at(std::string_view node) {
    return std::stoi(net.shell(node, "iptables -nvxL INPUT | awk '/DROP/ {print $1}'"));
  }

  /// Whether the reply comes while the cache's first questions are still open, and so has not waited for them.
  static bool is_sooner_than_dns_gives_up(const std::function<HttpMessage()>& request, std::string_view path) {
    const Instant start = Clock::now();
    return is_whole(request(), path) && Clock::now() - start < 10s;
  }

  // "hole" comes first, so it has the lower address.
  Testbed net{
      topology("ipv6\nhost client\ncache cache --threads 1 --connect-timeout 1h\ncache parent\nhost hole\n"
               "origin origin --port 80 --port 443\nlink client cache hole parent origin")};
  NameServer names{net, "cache"};
  IpAddress origin = net.address("origin");
};

TEST_F(Reaching, WithAParentNoRequestWaitsForASilentNameServer) {
  NameServer parents_names{net, "parent"};
  parents_names.answer({.addresses = {origin}}, {});
  for (const std::string options : {"--never-direct", "--never-direct --translucent", ""}) {
    restart(net, "cache", "--connect-timeout 1h --parent parent:3128:0 " + options);
    EXPECT_TRUE(is_sooner_than_dns_gives_up([&] { return fetch("http://outside.example/file"); }, "/file")) << options;
  }

  restart(net, "cache", "--connect-timeout 1h --parent parent:3128:0 --never-direct");
  const auto through_tunnel = [&] {
    HttpStream tunnel = ask(net, "CONNECT outside.example:443 HTTP/1.1\r\n\r\nGET /file HTTP/1.1\r\n\r\n");
    tunnel.read_response_head();
    return tunnel.read_response();
  };
  EXPECT_TRUE(is_sooner_than_dns_gives_up(through_tunnel, "/file"));
}

TEST_F(Reaching, EveryLookUpKeepsToItsCallersDeadline) {
  restart(net, "cache", "--connect-timeout 200ms");
  const HttpMessage response = fetch("http://outside.example/");
  EXPECT_EQ(response.status, 504);
  EXPECT_THAT(response.field("Proxy-Status"), EndsWith("error=dns_timeout"));

  for (const Words& command : {Words{"translucent", "trace", "--timeout", "200ms", "http://outside.example/"},
                               {"translucent", "query", "--timeout", "200ms", "outside.example", "http://a/"}}) {
    const Outcome outcome = net.run("cache", command);
    EXPECT_THAT(outcome.out + outcome.err, HasSubstr("no name server answers in time"));
  }
}

TEST_F(Reaching, AnAnswerForOneFamilyIsEnough) {
  names.answer({.addresses = {origin}}, {Kind::silence});
  EXPECT_TRUE(is_sooner_than_dns_gives_up([&] { return fetch("http://four.example/file"); }, "/file"));
  EXPECT_THAT(net.run("cache", {"translucent", "query", "four.example", "http://a/"}).err,
              HasSubstr("nothing listens"));

  names.answer({Kind::silence}, {.addresses = {net.address("origin.v6")}});
  EXPECT_TRUE(is_sooner_than_dns_gives_up([&] { return fetch("http://six.example/file"); }, "/file"));
}

TEST_F(Reaching, AFamilyThatFailedOnceIsAskedForAgain) {
  const NameServer::Answer refusing{.addresses = {net.address("hole.v6")}};
  names.answer({Kind::failure}, refusing);
  EXPECT_EQ(fetch("http://flaky.example/file").status, 502);

  names.answer({.addresses = {origin}}, refusing);
  EXPECT_TRUE(is_whole(fetch("http://flaky.example/file"), "/file"));
}

TEST_F(Reaching, NoAnswerOutlivesARecordThatLedToIt) {
  const IpAddress refusing = net.address("hole");
  for (const NameServer::Answer& first : {NameServer::Answer{.addresses = {refusing}, .alias_ttl = 0},
                                          NameServer::Answer{.addresses = {refusing}, .ttl = 0}}) {
    const std::string url = fmt::format("http://moving{}.example/file", first.ttl);
    names.answer(first, {});
    EXPECT_THAT(fetch(url).field("Proxy-Status"), EndsWith("error=connection_refused"));
    names.answer({.addresses = {origin}}, {});
    EXPECT_TRUE(is_whole(fetch(url), "/file"));
  }
}

TEST_F(Reaching, AnAddressThatIsABlackHoleIsTriedOnce) {
  drop_syns_at("hole");
  names.answer({.addresses = {net.address("hole"), origin}}, {});
  net.origin().reply("/file", "200 OK\r\nConnection: close");

  EXPECT_EQ(fetch("http://two.example/file").status, 200);
  const int first_time = syns_dropped_at("hole");
  for (int i = 0; i < 3; ++i) EXPECT_EQ(fetch("http://two.example/file").status, 200);

  EXPECT_GT(first_time, 0);
  EXPECT_EQ(syns_dropped_at("hole"), first_time);
}

TEST_F(Reaching, AnAttemptGoesOnBesideTheNextUntilItsSynsGetThrough) {
  for (const char* node : {"hole", "origin"}) drop_syns_at(node);
  net.shell("origin", "ip6tables -A INPUT -p tcp --syn -j DROP");
  names.answer({.addresses = {origin}}, {.addresses = {net.address("origin.v6")}});
  HttpStream client = ask(net, "GET http://two.example/file HTTP/1.1\r\n\r\n");
  ASSERT_TRUE(eventually([&] { return syns_dropped_at("origin") >= 3; }));

  net.shell("origin", "iptables -F");

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
}

TEST_F(Reaching, SoDoesOneToTheOnlyParent) {
  restart(net, "cache", "--connect-timeout 1h --parent parent:3128:0 --never-direct");
  drop_syns_at("parent");
  HttpStream client = ask(net, get("/file"));
  ASSERT_TRUE(eventually([&] { return syns_dropped_at("parent") >= 8; }));

  net.shell("parent", "iptables -F");

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
}

TEST_F(Reaching, AParentIsReachedAtItsSecondAddress) {
  names.answer({.addresses = {net.address("hole"), net.address("parent")}}, {});
  restart(net, "cache", "--parent proxies.example:3128:0 --never-direct");

  EXPECT_TRUE(is_whole(fetch("http://origin/file"), "/file"));
  EXPECT_TRUE(net.comes_to_log("cache", "is back"));
}

TEST_F(Reaching, ALoginOfAConnectionGoesThroughTheParentIfThereIsNoOtherWay) {
  NameServer parents_names{net, "parent"};
  parents_names.answer({.addresses = {origin}}, {});
  names.answer({Kind::failure}, {Kind::failure});
  restart(net, "cache", "--parent parent:3128:0");
  const auto request = "GET http://outside.example/file HTTP/1.1\r\nAuthorization: Negotiate YQ==\r\n\r\n";
  EXPECT_TRUE(is_whole(ask(net, request).read_response(), "/file"));
}

TEST_F(Reaching, AParentOnThisHostGetsNoRemoteClientsRequestBeforeItsNameIsKnown) {
  Descriptor parent;
  net.site().inside("cache", [&] { parent = listen_tcp(*Endpoint::parse("127.0.0.1:8080")); });
  restart(net, "cache", "--connect-timeout 1h --never-direct --parent 127.0.0.1:8080:0");
  // The name server is silent at first, so the answer comes only with the resolver's second try.
  Capture questions{net.site(), {"cache"}, "udp dst port 53"};
  HttpStream plain = ask(net, "GET http://slow.example/ HTTP/1.1\r\n\r\n");
  HttpStream tunnel = ask(net, "CONNECT slow.example:443 HTTP/1.1\r\n\r\n");
  ASSERT_TRUE(eventually([&] { return questions.packets().size() > 2; }));
  names.answer({.addresses = {*IpAddress::parse("127.0.0.1")}}, {});

  EXPECT_EQ(plain.read_response().status, 403);
  EXPECT_EQ(tunnel.read_response().status, 403);
}

}  // namespace
}  // namespace translucent::testbed
