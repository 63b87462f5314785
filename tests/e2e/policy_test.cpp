// What the operator decides: who, where, for how long, within which limits, and what is logged.
#include <csignal>

#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Policy : testing::Test {
  /// Gives the cache this config file, which `reconfigure` may then replace.
  void start_with(std::string_view config) {
    net.kill("cache");
    write_file(net.file("cache.conf"), config);
    net.topology().set("cache", "--config", net.file("cache.conf").string());
    net.start("cache");
  }

  void reconfigure(std::string_view config) {
    write_file(net.file("cache.conf"), config);
    net.reload("cache");
  }

  HttpMessage exchange(std::string_view request) { return ask(net, request).read_response(); }
  HttpMessage fetch(std::string_view path, std::string_view fields = "") { return exchange(get(path, fields)); }
  unsigned status_of(std::string_view url) { return exchange(fmt::format("GET {} HTTP/1.1\r\n\r\n", url)).status; }

  Testbed net{lone_cache()};
};

TEST_F(Policy, ARuleGivesALifetimeToWhatHasNone) {
  start_with("freshness = \\.iso$ 1h 50% 30d");
  for (const char* path : {"/a.iso", "/a.txt"}) {
    net.origin().reply(path, "200 OK", "body");
    fetch(path);
  }
  EXPECT_THAT(cache_status(fetch("/a.iso")), HasSubstr("hit"));
  EXPECT_THAT(cache_status(fetch("/a.txt")), HasSubstr("miss"));
}

TEST_F(Policy, ErrorsAreCachedOnlyOnRequestAndAReloadBypassesThem) {
  net.origin().reply("/file", "404 Not Found");
  fetch("/file");
  EXPECT_THAT(cache_status(fetch("/file")), HasSubstr("miss"));

  start_with("negative-ttl = 1h");
  fetch("/file");
  net.origin().handle("/file", Origin::respond);
  EXPECT_EQ(fetch("/file").status, 404);
  EXPECT_EQ(fetch("/file", "Cache-Control: max-age=0\r\n").status, 200);

  net.kill("origin");
  fetch("/other");
  net.start("origin");
  EXPECT_EQ(fetch("/other").status, 502);
  EXPECT_EQ(fetch("/other", "Pragma: no-cache\r\n").status, 200);
  EXPECT_EQ(fetch("/third").status, 200);
}

TEST_F(Policy, AFailedLookUpIsRemembered) {
  start_with("negative-ttl = 1h");
  const UdpSocket name_server = net.udp_socket("cache", 53);
  HttpStream client = ask(net, "GET http://absent.example/ HTTP/1.1\r\n\r\n");
  for (int questions = 0; questions < 2; ++questions) {  // A and AAAA.
    auto [asker, message] = name_server.receive();
    message[2] |= 0x80;
    message[3] = 3;  // No such name.
    name_server.send(asker, message);
  }
  EXPECT_EQ(client.read_response().status, 502);

  EXPECT_EQ(status_of("http://absent.example/other"), 502);
  EXPECT_FALSE(name_server.try_receive(0s));
}

TEST_F(Policy, UnderSteadyLoadErrorsEndWithTheNegativeTtl) {
  start_with("negative-ttl = 2s");
  net.origin().reply("/file", "503 Unavailable");
  fetch("/file");
  net.origin().handle("/file", Origin::respond);

  ASSERT_TRUE(eventually([&] {
    const HttpMessage response = fetch("/file");
    EXPECT_TRUE(response.status == 200 || std::stoi(response.field("Age")) <= 2);
    return response.status == 200;
  }));

  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(Policy, GroupsAndDestinationListsDecideWhoGoesWhere) {
  start_with("group = lab=10.0.1.0/24\nallow = lab\ndeny = 10.0.1.3\nallow-destination = origin.test");
  EXPECT_EQ(status_of("http://origin.test/"), 200);
  EXPECT_EQ(status_of("http://origin/"), 403);
  EXPECT_EQ(exchange("CONNECT origin:443 HTTP/1.1\r\n\r\n").status, 403);
  EXPECT_EQ(net.fetch_from("origin", "cache", "http://origin.test/").status, 403);

  reconfigure("deny-destination = 10.0.1.3");
  EXPECT_EQ(status_of("http://origin/"), 403);
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_F(Policy, NoRemoteClientReachesLoopbackAndNobodyLinkLocal) {
  start_with("connect-port = 9128");
  for (const char* node : {"cache", "origin"}) {
    net.shell(node, fmt::format("ip address add 169.254.7.{}/24 dev eth0", node == std::string{"cache"} ? 1 : 2));
  }
  const auto from_loopback = [&](const std::string& url) {
    return net.curl("cache", {"--proxy", "127.0.0.1:3128", url}).status;
  };
  ASSERT_EQ(net.curl("cache", {"169.254.7.2"}).status, 200);

  EXPECT_EQ(from_loopback("http://169.254.7.2/"), 403);
  EXPECT_EQ(from_loopback("http://localhost:9128/metrics"), 200);
  for (const char* host : {"localhost", "127.0.0.1", "[::1]", "[::ffff:127.0.0.1]", "0.0.0.0"}) {
    EXPECT_EQ(status_of(fmt::format("http://{}:9128/metrics", host)), 403) << host;
    EXPECT_EQ(exchange(fmt::format("CONNECT {}:9128 HTTP/1.1\r\n\r\n", host)).status, 403) << host;
  }
}

TEST_F(Policy, WhatCameFromLoopbackIsNoHitForARemoteClient) {
  std::optional<Origin> local;
  net.site().inside("cache", [&] { local.emplace(Words{}); });
  EXPECT_EQ(net.curl("cache", {"--proxy", "127.0.0.1:3128", "http://localhost/private"}).status, 200);
  EXPECT_EQ(status_of("http://localhost/private"), 403);
}

TEST_F(Policy, WhatIsPastALimitOrAmbiguousIsRefusedWithItsCause) {
  const std::vector<std::tuple<std::string, unsigned, std::string>> cases{
      {"GET http://origin/" + std::string(17'000, 'u'), 414, "16 KiB"},
      {"GET http://origin/ HTTP/1.1\r\nA: " + std::string(66'000, 'a'), 431, "64 KiB"},
      {"POST http://origin/ HTTP/1.1\r\nContent-Length: 4\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n" +
           get("/smuggled"),
       400, "no single length"},
  };
  for (const auto& [request, status, cause] : cases) {
    HttpStream client = ask(net, request);
    const HttpMessage response = client.read_response();
    EXPECT_EQ(response.status, status);
    EXPECT_THAT(response.body, HasSubstr(cause));
    EXPECT_TRUE(client.is_closed_by_peer());
  }
  EXPECT_THAT(net.origin().requests(), IsEmpty());

  net.origin().reply("/twice", "200 OK\r\nContent-Length: 1", "body");
  EXPECT_EQ(fetch("/twice").status, 502);
  EXPECT_THAT(exchange("GET http://<script>/ HTTP/1.1\r\n\r\n").body, Not(HasSubstr("<")));
}

TEST_F(Policy, ConnectionsAreLimitedForEachClientAndInAll) {
  start_with("max-connections = 3\nmax-connections-per-client = 2");
  std::vector<HttpStream> held;
  const auto status_from = [&](std::string_view node) {
    held.push_back(net.connect(node, "cache"));
    held.back().send(get("/file"));
    return held.back().read_response().status;
  };
  const std::array statuses{status_from("client"), status_from("client"), status_from("client"), status_from("origin"),
                            status_from("origin")};
  EXPECT_THAT(statuses, ElementsAre(200, 200, 503, 200, 503));

  held.clear();
  EXPECT_TRUE(eventually([&] { return status_from("client") == 200; }));
}

TEST_F(Policy, SlowSendersTimeOutOnBothSides) {
  start_with("client-timeout = 1s\nresponse-timeout = 2s");
  net.origin().handle("/silent", [](const ServedRequest&, HttpStream&) {});

  HttpStream trickling = ask(net, "GET http://origin/ HTTP/1.1\r\nA: ");
  EXPECT_TRUE(eventually([&] { return !trickling.send("a"); }));
  EXPECT_EQ(net.metric("cache", "translucent_cache_errors_total{cause=\"slow_client\"}"), 1);
  EXPECT_EQ(exchange("PUT http://origin/ HTTP/1.1\r\nContent-Length: 5\r\n\r\nab").status, 408);
  HttpStream unfinished = ask(net, get("/a") + "GET http://origin/");
  HttpStream idle = ask(net, get("/a") + "\r\n");
  EXPECT_TRUE(ask(net, "").is_closed_by_peer());
  for (HttpStream* kept : {&unfinished, &idle}) EXPECT_EQ(kept->read_response().status, 200);
  EXPECT_EQ(unfinished.read_response().status, 408);
  EXPECT_TRUE(idle.is_closed_by_peer());
  EXPECT_EQ(fetch("/silent").status, 504);
}

TEST_F(Policy, AReloadBreaksNoTransferAndABadOneChangesNothing) {
  start_with("");
  const Gate gate;
  net.origin().handle("/file", pausing_after(10, gate));
  HttpStream client = ask(net, get("/file"));
  gate.wait_for_arrivals();

  reconfigure("deny-destination = origin.test\nthreads = 7");
  reconfigure("nonsense = 1");
  gate.open();

  EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_EQ(status_of("http://origin.test/"), 403);
  EXPECT_THAT(net.log("cache"),
              testing::AllOf(HasSubstr("a new threads takes a restart"), HasSubstr("cache.conf:1: unknown option")));
}

TEST_F(Policy, AnAcceleratorServesItsOneOriginAndIsNoProxy) {
  start_with("accelerate = http://origin");
  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(is_whole(exchange("GET /file HTTP/1.1\r\nHost: www\r\n\r\n"), "/file"));
  }
  EXPECT_EQ(status_of("http://client/"), 403);
  EXPECT_EQ(exchange("CONNECT origin:443 HTTP/1.1\r\n\r\n").status, 403);
  EXPECT_THAT(net.origin().requests(), SizeIs(1));

  reconfigure("accelerate = http://127.0.0.1:3128");
  EXPECT_EQ(exchange("GET /loop HTTP/1.1\r\n\r\n").status, 508);
}

TEST_F(Policy, TheAccessLogHasSquidsCodesAndCalamarisReadsIt) {
  const std::string log = net.file("access.log");
  start_with("access-log = " + log);
  for (const char* path : {"/a", "/a", "/b?max-age=0", "/b?max-age=0"}) fetch(path);
  fetch("/a", "If-None-Match: *\r\n");
  fetch("/a", "Cache-Control: no-cache\r\n");
  exchange("GET http://me:secret@localhost/ HTTP/1.1\r\n\r\n");
  exchange("nonsense\r\n\r\n");
  exchange("GET /.translucent/health HTTP/1.1\r\n\r\n");
  ask(net, "CONNECT origin:443 HTTP/1.1\r\n\r\n").read_response_head();
  net.stop("cache");

  EXPECT_THAT(split(net.shell("cache", "awk '{print $4, $6, $7, $9}' " + log), "\n"),
              testing::UnorderedElementsAre("TCP_MISS/200 GET http://origin/a HIER_DIRECT/10.0.1.3",
                                            "TCP_MEM_HIT/200 GET http://origin/a HIER_NONE/-",
                                            "TCP_MISS/200 GET http://origin/b? HIER_DIRECT/10.0.1.3",
                                            "TCP_REFRESH_UNMODIFIED/200 GET http://origin/b? HIER_DIRECT/10.0.1.3",
                                            "TCP_IMS_HIT/304 GET http://origin/a HIER_NONE/-",
                                            "TCP_CLIENT_REFRESH_MISS/200 GET http://origin/a HIER_DIRECT/10.0.1.3",
                                            "TCP_DENIED/403 GET http://localhost/ HIER_NONE/-",
                                            "NONE/400 NONE error:invalid-request HIER_NONE/-",
                                            "TCP_TUNNEL/200 CONNECT origin:443 HIER_DIRECT/10.0.1.3"));
  const std::string report = net.shell("cache", "calamaris -a -n <" + log + " 2>&1 | tr -s ' '");
  EXPECT_THAT(report, testing::AllOf(HasSubstr("lines parsed: lines 9"), HasSubstr("invalid lines: lines 0"),
                                     HasSubstr("Total amount cached: requests 3")));
}

TEST_F(Policy, TheAccessLogIsReopenedOnEitherSignal) {
  const auto log = net.file("access.log");
  start_with("access-log = " + log.string());
  for (const int signal : {SIGUSR1, SIGHUP}) {
    std::filesystem::rename(log, net.file("rotated"));
    net.process("cache").signal(signal);
    ASSERT_TRUE(eventually([&] { return std::filesystem::exists(log); }));
    EXPECT_TRUE(eventually([&] { return fetch("/file").status == 200 && !read_log(log).empty(); }));
  }
}

}  // namespace
}  // namespace translucent::testbed
