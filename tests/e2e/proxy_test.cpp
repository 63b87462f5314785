// One cache as a forward proxy: client, cache and origin on one link.
#include <csignal>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

void echo(const ServedRequest& request, HttpStream& stream) {
  stream.send(response_text("200 OK", request.method + " " + request.body));
}

struct Proxy : testing::Test {
  HttpMessage exchange(std::string_view text) {
    client.send(text);
    return client.read_response();
  }

  Testbed net{lone_cache()};
  HttpStream client = net.connect("client", "cache");
};

TEST_F(Proxy, KeepsConnectionsAliveOnBothSides) {
  for (const char* path : {"/a", "/b", "/c"}) EXPECT_TRUE(is_whole(exchange(get(path)), path));

  const auto requests = net.origin().requests();
  EXPECT_EQ(requests.at(0).client, requests.at(2).client);
}

TEST_F(Proxy, AHitHasItsAgeAndStatus) {
  net.origin().reply("/aged", "200 OK\r\nCache-Control: max-age=1000\r\nAge: 100", "body");
  EXPECT_EQ(cache_status(exchange(get("/aged"))), "cache; fwd=uri-miss; fwd-status=200; stored; detail=direct");

  const HttpMessage hit = exchange(get("/aged"));

  EXPECT_EQ(hit.body, "body");
  EXPECT_THAT(hit.field("Age"), testing::MatchesRegex("1[01][0-9]"));
  EXPECT_THAT(cache_status(hit), testing::MatchesRegex("cache; hit; ttl=(900|8[89][0-9])"));
  EXPECT_THAT(hit.field("Via"), StartsWith("1.1 cache-"));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_F(Proxy, AStaleResponseIsValidated) {
  exchange(get("/file?max-age=0"));

  const HttpMessage response = exchange(get("/file?max-age=0"));

  EXPECT_TRUE(is_whole(response, "/file?max-age=0"));
  EXPECT_THAT(cache_status(response), StartsWith("cache; fwd=stale; fwd-status=304"));
}

TEST_F(Proxy, HeadHasALengthAndNoBodyOnAMissAndOnAHit) {
  for (int round = 0; round < 2; ++round) {
    client.send("HEAD http://origin/file HTTP/1.1\r\n\r\n");
    EXPECT_EQ(client.read_response_head().field("Content-Length"), "1000");
    EXPECT_TRUE(is_whole(exchange(get("/file")), "/file"));
  }
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(Proxy, ForwardsEveryMethodWithItsBody) {
  net.origin().handle("/echo", echo);
  for (const std::string method : {"GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "PROPFIND", "BREW"}) {
    EXPECT_EQ(exchange(method + " http://origin/echo HTTP/1.1\r\nContent-Length: 4\r\n\r\nbody").body,
              method + " body");
  }
  EXPECT_EQ(
      exchange("POST http://origin/echo HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\n\r\n")
          .body,
      "POST abc");
  EXPECT_EQ(exchange("TRACE http://origin/echo HTTP/1.1\r\nMax-Forwards: 1\r\n\r\n").body, "TRACE ");
  EXPECT_EQ(net.origin().requests().back().field("Max-Forwards"), "0");
  EXPECT_THAT(exchange("TRACE http://origin/echo HTTP/1.1\r\nMax-Forwards: 0\r\n\r\n").body, HasSubstr("ran out"));
}

TEST_F(Proxy, StreamsALargeUploadAfterTheOriginsContinue) {
  net.origin().handle("/echo", echo);
  const std::string upload = Origin::body("/upload?size=20000000");

  EXPECT_EQ(
      exchange("PUT http://origin/echo HTTP/1.1\r\nContent-Length: 20000000\r\nExpect: 100-continue\r\n\r\n").status,
      100);

  EXPECT_TRUE(exchange(upload).body == "PUT " + upload);
}

TEST_F(Proxy, AnUploadThatIsCutShortIsNotPassedOnAsWhole) {
  client.send("PUT http://origin/file HTTP/1.1\r\nTransfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n");
  ASSERT_EQ(client.read_response().status, 100);

  EXPECT_EQ(exchange("1\r\na\r\nnonsense\r\n").status, 400);

  ASSERT_TRUE(eventually([&] { return !net.origin().requests().empty(); }));
  EXPECT_FALSE(net.origin().requests().at(0).complete);
}

TEST_F(Proxy, StreamsAResponseBeforeItEnds) {
  const Gate gate;
  net.origin().handle("/file", pausing_after(10, gate));
  client.send(get("/file"));
  client.read_response_head();

  EXPECT_EQ(client.read(10), Origin::body("/file").substr(0, 10));
  gate.open();
}

TEST_F(Proxy, ServesAnHttp10ClientAndAnHttp10Origin) {
  net.origin().handle("/old", [](const ServedRequest&, HttpStream& stream) {
    stream.send("HTTP/1.0 200 OK\n\nuntil the end");
    stream.shut_down();
  });
  EXPECT_EQ(exchange("GET http://origin/a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").field("Connection"),
            "keep-alive");
  EXPECT_EQ(exchange(get("/old")).field("Transfer-Encoding"), "chunked");

  const HttpMessage response = exchange("GET http://origin/old HTTP/1.0\r\n\r\n");

  EXPECT_EQ(response.body, "until the end");
  EXPECT_TRUE(response.complete && !response.has("Transfer-Encoding"));
}

TEST_F(Proxy, TheOriginSeesTheUrlsHostAndNothingOfTheHop) {
  exchange(
      "GET http://origin/ HTTP/1.1\r\nHost: other\r\nConnection: X-Hop\r\nX-Hop: 1\r\nProxy-Authorization: secret\r\n"
      "Translucent-Intercepts: 1\r\nX-End: 2\r\n\r\n");

  const auto name = [](const char* wanted) { return testing::Pair(wanted, testing::_); };
  EXPECT_THAT(net.origin().requests().at(0).fields,
              ElementsAre(testing::Pair("Host", "origin"), name("X-End"), name("Via")));
}

TEST_F(Proxy, ConnectOpensATunnel) {
  client.send("CONNECT origin:443 HTTP/1.1\r\n\r\nGET /early?size=3000000 HTTP/1.1\r\n\r\n");
  client.finish_sending();

  const std::string_view line = "HTTP/1.1 200 Connection established\r\n";
  ASSERT_EQ(client.read(line.size()), line);
  std::string fields;
  while (!fields.ends_with("\r\n\r\n")) {
    const std::string byte = client.read(1);
    ASSERT_THAT(byte, SizeIs(1)) << fields;
    fields += byte;
  }
  EXPECT_THAT(fields, testing::MatchesRegex("Via: [^\n]*\nCache-Status: cache; fwd=method\r\n\r\n"));
  EXPECT_TRUE(is_whole(client.read_response(), "/early?size=3000000"));
  EXPECT_TRUE(client.is_closed_by_peer());
}

TEST_F(Proxy, ConnectGoesOnlyToListedPorts) {
  const HttpMessage refusal = exchange("CONNECT origin:80 HTTP/1.1\r\n\r\n");
  EXPECT_EQ(refusal.status, 403);
  EXPECT_THAT(refusal.body, HasSubstr("--connect-port"));
}

TEST_F(Proxy, AnErrorNamesItsCauseAndCarriesViaAndCacheStatus) {
  const std::vector<std::tuple<std::string, unsigned, std::string>> cases{
      {"GET http://nowhere.test/ HTTP/1.1\r\n\r\n", 502, "Cannot resolve nowhere.test"},
      {"GET http://origin:81/ HTTP/1.1\r\n\r\n", 502, "Connection refused"},
      {"GET /file HTTP/1.1\r\nHost: origin\r\n\r\n", 400, "This is a proxy"},
      {"GET ftp://origin/ HTTP/1.1\r\n\r\n", 400, "http://"},
      {get("/absent", "Cache-Control: only-if-cached\r\n"), 504, "only-if-cached"},
      {"nonsense\r\n\r\n", 400, "not HTTP"},
  };
  for (const auto& [request, status, cause] : cases) {
    const HttpMessage response = exchange(request);
    EXPECT_EQ(response.status, status) << request;
    EXPECT_THAT(response.body, HasSubstr(cause));
    EXPECT_TRUE(response.has("Via") && response.has("Cache-Status")) << request;
  }
  EXPECT_TRUE(client.is_closed_by_peer());
}

TEST_F(Proxy, OnlyAllowedClientsAreServedAndAReloadChangesWhoIs) {
  net.kill("cache");
  write_file(net.file("cache.conf"), "allow = 127.0.0.0/8\n");
  net.topology().set("cache", "--config", net.file("cache.conf").string());
  net.start("cache");
  EXPECT_EQ(net.fetch_from("client", "cache", "/file").status, 403);
  EXPECT_EQ(net.curl("client", {"cache:3128/.translucent/health"}).status, 200);

  write_file(net.file("cache.conf"), "allow = 10.0.1.1\n");
  net.reload("cache");

  EXPECT_EQ(net.fetch_from("client", "cache", "/file").status, 200);
}

TEST_F(Proxy, ResolvesNamesThroughDns) {
  const UdpSocket name_server = net.udp_socket("cache", 53);
  client.send("GET http://mirror.example/file HTTP/1.1\r\n\r\n");

  for (int questions = 0; questions < 2; ++questions) {  // A and AAAA.
    auto [asker, message] = name_server.receive();
    message[2] |= 0x80;
    if (message[message.size() - 3] == 1) {
      message[7] = 1;
      message.insert(message.end(), {0xc0, 12, 0, 1, 0, 1, 0, 0, 1, 0, 0, 4});
      std::ranges::copy(net.address("origin").v4(), std::back_inserter(message));
    }
    name_server.send(asker, message);
  }

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_TRUE(is_whole(exchange("GET http://mirror.example/other HTTP/1.1\r\n\r\n"), "/other"));
  EXPECT_FALSE(name_server.try_receive(0s));
}

TEST_F(Proxy, AnswersIcpFromTheAddressThatWasAskedAndStartsNoFetch) {
  exchange(get("/stored"));
  net.shell("cache", "ip address add 10.0.1.100/24 dev eth0");
  const UdpSocket peer = net.udp_socket("client");
  const Endpoint second_address = *Endpoint::parse("10.0.1.100:3130");
  const auto reply_to = [&](const icp::Message& message) {
    peer.send(second_address, icp::encode(message).value());
    const auto [source, payload] = peer.receive();
    EXPECT_EQ(source, second_address);
    return opcode_of(*icp::parse(payload));
  };

  EXPECT_EQ(reply_to(icp::NoInterceptQuery{.url = "http://origin/absent"}), icp::Opcode::miss);
  EXPECT_EQ(reply_to(icp::Query{.url = "http://origin/absent"}), icp::Opcode::miss);
  EXPECT_EQ(reply_to(icp::Query{.url = "http://origin/stored"}), icp::Opcode::hit);
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_F(Proxy, SigtermLetsATransferFinishAndDoesNotWaitForIdleClients) {
  const Gate gate;
  net.origin().handle("/file", pausing_after(10, gate));
  HttpStream idle = net.connect("client", "cache");
  idle.send(get("/earlier"));
  ASSERT_TRUE(is_whole(idle.read_response(), "/earlier"));
  client.send(get("/file"));
  gate.wait_for_arrivals();

  net.process("cache").signal(SIGTERM);
  EXPECT_TRUE(idle.is_closed_by_peer());
  gate.open();

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_EQ(net.process("cache").wait(patience), 0);
}

}  // namespace
}  // namespace translucent::testbed
