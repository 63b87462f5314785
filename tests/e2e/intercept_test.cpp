// client ── gateway ── origin, impostor        The client has no proxy. The gateway redirects it to its own cache.
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Intercept : testing::Test {
  explicit Intercept(const Words& options = {}) {
    Words command{"translucent-cache", "--intercept-listen", "3129", "--negative-ttl", "1h"};
    command.insert(command.end(), options.begin(), options.end());
    cache.emplace(net.site().spawn("gateway", command, net.site().log_file("gateway")));
    EXPECT_TRUE(net.comes_to_log("gateway", "info: ready"));
    net.shell("gateway", R"(for program in iptables ip6tables; do
                              $program -t nat -A PREROUTING -i eth0 -p tcp -m multiport --dports 80,81 -j REDIRECT --to-ports 3129
                            done)");
    net.origin("impostor").reply("/file", "200 OK\r\nCache-Control: max-age=3600", "forged");
  }

  HttpMessage fetch(std::string_view url) { return net.curl("client", {std::string{url}}); }

  HttpMessage send_to(std::string_view server, std::string_view request, std::uint16_t port = 80) {
    HttpStream stream = net.connect("client", server, port);
    stream.send(request);
    return stream.read_response();
  }

  Testbed net{topology(R"(
      ipv6
      host client
      router gateway
      origin origin --port 80 --port 81
      origin impostor
      link client gateway
      link gateway origin impostor)")};
  std::optional<Process> cache;
};

TEST_F(Intercept, AClientWithNoProxySharesTheStoreWithThoseThatHaveOne) {
  for (const char* url : {"http://origin/file", "http://origin.v6/file", "http://origin:81/file"}) {
    EXPECT_TRUE(is_whole(fetch(url), "/file"));
    EXPECT_THAT(cache_status(fetch(url)), HasSubstr("; hit")) << url;
    EXPECT_THAT(cache_status(net.fetch_from("client", "gateway", url)), HasSubstr("; hit")) << url;
  }
  EXPECT_THAT(net.origin().requests(), SizeIs(3));
}

TEST_F(Intercept, BytesFromAnotherAddressAreServedAndNeverStored) {
  for (const char* target : {"/file", "http://origin/file"}) {
    EXPECT_EQ(send_to("impostor", fmt::format("GET {} HTTP/1.1\r\nHost: origin\r\n\r\n", target)).body, "forged");
  }
  EXPECT_EQ(net.origin("impostor").requests().back().field("Host"), "origin");
  EXPECT_EQ(net.metric("gateway", "translucent_cache_memory_objects"), 0);
  EXPECT_EQ(net.metric("gateway", "translucent_cache_unverified_hosts_total"), 2);
  EXPECT_TRUE(is_whole(fetch("http://origin/file"), "/file"));
}

TEST_F(Intercept, AnotherAddressNeitherReadsNorChangesWhatIsKnownOfAName) {
  fetch("http://origin/file");
  for (const char* method : {"GET", "DELETE", "PURGE"}) {
    EXPECT_EQ(send_to("impostor", fmt::format("{} /file HTTP/1.1\r\nHost: origin\r\n\r\n", method)).body, "forged");
  }
  net.kill("impostor");
  EXPECT_EQ(send_to("impostor", "GET /other HTTP/1.1\r\nHost: origin\r\n\r\n").status, 502);

  EXPECT_THAT(cache_status(fetch("http://origin/file")), HasSubstr("; hit"));
  EXPECT_TRUE(is_whole(fetch("http://origin/other"), "/other"));
}

TEST_F(Intercept, OddRequestsGoWhereTheClientSentThemOrAreRefused) {
  EXPECT_TRUE(is_whole(send_to("origin", "GET /file HTTP/1.0\r\n\r\n"), "/file"));
  EXPECT_TRUE(is_whole(fetch("http://origin/.translucent/health"), "/.translucent/health"));
  EXPECT_EQ(send_to("origin", "GET /file HTTP/1.1\r\nHost: origin/evil?\r\n\r\n").status, 400);
  EXPECT_EQ(send_to("origin", "CONNECT impostor:443 HTTP/1.1\r\n\r\n").status, 403);
  EXPECT_THAT(send_to("gateway", "GET /file HTTP/1.1\r\nHost: origin\r\n\r\n", 3129).body, HasSubstr("redirects"));
}

TEST_F(Intercept, AHostWithAnotherPortPassesUnchangedAndIsNotStored) {
  EXPECT_TRUE(is_whole(send_to("origin", "GET /file HTTP/1.1\r\nHost: origin:8080\r\n\r\n"), "/file"));
  EXPECT_EQ(net.origin().requests().back().field("Host"), "origin:8080");
  EXPECT_EQ(net.metric("gateway", "translucent_cache_memory_objects"), 0);
}

TEST_F(Intercept, WorksThroughTproxyToo) {
  net.shell("gateway", R"(iptables -t nat -F
                          iptables -t mangle -A PREROUTING -i eth0 -p tcp --dport 80 -j TPROXY --on-port 3129 --tproxy-mark 1
                          ip rule add fwmark 1 lookup 100
                          ip route add local 0.0.0.0/0 dev lo table 100)");
  fetch("http://origin/file");
  EXPECT_THAT(cache_status(fetch("http://origin/file")), HasSubstr("; hit"));
}

TEST_F(Intercept, AWebSocketGetsIts101AndATunnel) {
  net.origin().handle("/chat", [](const ServedRequest& request, HttpStream& stream) {
    if (request.field("Upgrade") != "websocket") return void(stream.send(response_text("426 Upgrade Required", "")));
    stream.send("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhello");
    stream.send(stream.read(4) + " back");
    stream.shut_down();
  });
  const auto upgrade_to = [](std::string_view protocol) {
    return fmt::format("GET /chat HTTP/1.1\r\nHost: origin\r\nConnection: Upgrade\r\nUpgrade: {}\r\n\r\n", protocol);
  };
  HttpStream client = net.connect("client", "origin", 80);
  client.send(upgrade_to("websocket"));

  const HttpMessage response = client.read_response_head();
  EXPECT_EQ(response.status, 101);
  EXPECT_EQ(response.field("Connection") + " " + response.field("Upgrade"), "Upgrade websocket");
  EXPECT_EQ(client.read(5), "hello");
  client.send("ping");
  EXPECT_EQ(client.read(100), "ping back");
  EXPECT_EQ(send_to("origin", upgrade_to("h2c")).status, 426);
}

struct InterceptWithAList : Intercept {
  InterceptWithAList() : Intercept{{"--allow-destination", "origin"}} {}
};

TEST_F(InterceptWithAList, AnAllowedNameOpensNoOtherAddress) {
  EXPECT_TRUE(is_whole(fetch("http://origin/file"), "/file"));
  EXPECT_EQ(send_to("impostor", "GET /file HTTP/1.1\r\nHost: origin\r\n\r\n").status, 403);
}

}  // namespace
}  // namespace translucent::testbed
