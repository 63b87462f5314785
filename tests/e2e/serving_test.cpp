// Faults that operators have met in other caches while serving. Each case runs with and without a disk tier.
#include <set>

#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

constexpr auto fetches = "translucent_cache_fetches";

struct Serving : testing::TestWithParam<const char*> {
  /// Returns when they all wait for upstream.
  std::vector<HttpStream> herd(int count, std::string_view request) {
    const int earlier = waiting_requests(net);
    std::vector<HttpStream> clients;
    clients.reserve(count);
    for (int i = 0; i < count; ++i) clients.push_back(ask(net, request));
    EXPECT_TRUE(eventually([&] { return waiting_requests(net) == earlier + count; }));
    return clients;
  }

  HttpMessage fetch(std::string_view path, std::string_view fields = "") {
    return ask(net, get(path, fields)).read_response();
  }

  Testbed net{lone_cache(fmt::format("--threads 2 {}", GetParam()))};
  Gate gate;
};

TEST_P(Serving, ASecondClientStreamsAtOnceFromTheSameFetch) {
  const std::string path = "/file?size=8M";
  net.origin().handle("/file", pausing_after(5 * mebibyte, gate));
  HttpStream first = ask(net, get(path));
  gate.wait_for_arrivals();

  HttpStream second = ask(net, get(path));
  EXPECT_THAT(cache_status(second.read_response_head()), HasSubstr("collapsed"));
  const std::string before_the_end = second.read(5 * mebibyte);
  gate.open();

  EXPECT_TRUE(before_the_end + second.read(3 * mebibyte) == Origin::body(path));
  EXPECT_TRUE(is_whole(first.read_response(), path));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_P(Serving, AFirstClientThatStallsOrLeavesSlowsNobody) {
  const std::string path = "/file?size=40M";
  net.origin().handle("/file", pausing_after(1000, gate));
  std::optional leaving = ask(net, get(path));
  gate.wait_for_arrivals();
  HttpStream stalled = ask(net, get(path));
  stalled.read_response_head();
  leaving.reset();
  gate.open();

  EXPECT_TRUE(is_whole(fetch(path), path));
  EXPECT_TRUE(stalled.read(40 * mebibyte) == Origin::body(path));
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_P(Serving, TwentyFiveClientsCostOneRequestColdAndOneWhenStale) {
  for (std::size_t round = 1; round <= 2; ++round) {
    const Gate this_round;
    net.origin().handle("/index", held_by(this_round));
    auto clients = herd(25, get("/index?max-age=0"));
    this_round.open();

    for (HttpStream& client : clients) EXPECT_TRUE(is_whole(client.read_response(), "/index?max-age=0"));
    EXPECT_THAT(net.origin().requests(), SizeIs(round));
  }
  EXPECT_TRUE(net.origin().requests().back().has("If-None-Match"));
}

TEST_P(Serving, FiftyClientsOfANoStoreReplyEachGetTheirOwnInTwoRounds) {
  const Gate second_round;
  net.origin().handle("/own", [=, this, count = std::make_shared<std::atomic<int>>()](auto&, HttpStream& stream) {
    const int number = ++*count;
    (number == 1 ? gate : second_round).pass();
    stream.send(response_text("200 OK\r\nCache-Control: no-store", std::to_string(number)));
  });
  auto clients = herd(50, get("/own"));

  gate.open();
  second_round.wait_for_arrivals(49);
  second_round.open();

  std::set<std::string> bodies;
  for (HttpStream& client : clients) bodies.insert(client.read_response().body);
  EXPECT_THAT(bodies, SizeIs(50));
}

TEST_P(Serving, CollapsedVariantsNeverCross) {
  net.origin().handle("/simple", [gate = gate](const ServedRequest& request, HttpStream& stream) {
    gate.pass();
    stream.send(response_text("200 OK\r\nCache-Control: max-age=60\r\nVary: Accept", request.field("Accept")));
  });
  auto json = herd(10, get("/simple", "Accept: json\r\n"));
  auto html = herd(10, get("/simple", "Accept: html\r\n"));
  gate.open();

  for (HttpStream& client : json) EXPECT_EQ(client.read_response().body, "json");
  for (HttpStream& client : html) EXPECT_EQ(client.read_response().body, "html");
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_P(Serving, PipelinedRepliesComeInOrder) {
  fetch("/hit");
  net.origin().handle("/slow", held_by(gate));
  net.origin().reply("/absent", "404 Not Found", "no");
  net.origin().reply("/moved", "302 Found\r\nLocation: /hit", "there");
  HttpStream apt = ask(net, get("/slow") + get("/hit") + get("/hit", "If-None-Match: " + Origin::tag("/hit") + "\r\n") +
                                get("/absent") + get("/moved", "Connection: close\r\n"));
  gate.wait_for_arrivals();
  gate.open();

  EXPECT_TRUE(is_whole(apt.read_response(), "/slow"));
  EXPECT_TRUE(is_whole(apt.read_response(), "/hit"));
  EXPECT_EQ(apt.read_response().status, 304);
  EXPECT_EQ(apt.read_response().body, "no");
  EXPECT_EQ(apt.read_response().body, "there");
  EXPECT_TRUE(apt.is_closed_by_peer());
}

TEST_P(Serving, AnOriginThatDropsItsConnectionsCausesNo502) {
  const auto count = std::make_shared<std::atomic<int>>();
  net.origin().handle("/flaky", [count](const ServedRequest& request, HttpStream& stream) {
    if (++*count % 3 == 0) return stream.shut_down();
    Origin::respond(request, stream);
  });
  HttpStream client = net.connect("client", "cache");
  for (int i = 0; i < 20; ++i) {
    const std::string path = fmt::format("/flaky?{}", i);
    client.send(get(path));
    EXPECT_TRUE(is_whole(client.read_response(), path));
  }
}

TEST_P(Serving, TheOriginSeesTheClientsBytes) {
  const Words paths{"/a+b", "/a%2Bb", "/a%2bb", "/~", "/%7e", "//x//y", "/a/../b", "/q?[]=|"};
  for (int round = 0; round < 2; ++round) {
    for (const std::string& path : paths) EXPECT_TRUE(is_whole(fetch(path), path));
  }
  Words seen;
  for (const ServedRequest& request : net.origin().requests()) seen.push_back(request.target);
  EXPECT_EQ(seen, paths);
}

TEST_P(Serving, StaleWhileRevalidateAnswersAtOnceAndRefreshesOnce) {
  net.origin().reply("/page", "200 OK\r\nCache-Control: max-age=0, stale-while-revalidate=600", "old");
  fetch("/page");
  net.origin().handle("/page", held_by(gate));

  for (int i = 0; i < 3; ++i) EXPECT_EQ(fetch("/page").body, "old");
  gate.open();

  ASSERT_TRUE(eventually([&] { return net.metric("cache", fetches) == 0; }));
  EXPECT_TRUE(is_whole(fetch("/page"), "/page"));
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_P(Serving, StaleIfErrorStandsInForAFailingOrigin) {
  net.origin().reply("/page", "200 OK\r\nCache-Control: max-age=0, stale-if-error=600", "old");
  net.origin().reply("/strict", "200 OK\r\nCache-Control: max-age=0, must-revalidate\r\nETag: \"a\"", "old");
  fetch("/page");
  fetch("/strict");

  net.origin().reply("/page", "503 Unavailable\r\nCache-Control: max-age=60");
  EXPECT_EQ(fetch("/page").body, "old");
  net.kill("origin");
  EXPECT_EQ(fetch("/page").body, "old");
  EXPECT_EQ(fetch("/strict").status, 502);
}

TEST_P(Serving, AChangeKeepsAnEarlierFetchOutOfTheStore) {
  net.origin().handle("/file", pausing_after(10, gate));
  HttpStream slow = ask(net, get("/file"));
  gate.wait_for_arrivals();

  EXPECT_EQ(ask(net, "DELETE http://origin/file HTTP/1.1\r\n\r\n").read_response().status, 200);
  gate.open();

  EXPECT_TRUE(is_whole(slow.read_response(), "/file"));
  EXPECT_THAT(cache_status(fetch("/file")), HasSubstr("fwd=uri-miss"));
}

TEST_P(Serving, EarlyHintsArePassedOnAndNotStored) {
  net.origin().handle("/page", [](const ServedRequest& request, HttpStream& stream) {
    stream.send("HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n");
    Origin::respond(request, stream);
  });
  HttpStream client = ask(net, get("/page") + get("/page"));

  EXPECT_EQ(client.read_response().field("Link"), "</a.css>");
  for (int i = 0; i < 2; ++i) EXPECT_TRUE(is_whole(client.read_response(), "/page"));
}

INSTANTIATE_TEST_SUITE_P(Tiers, Serving, testing::Values("", "--memory-size 1M --cache-dir {files}/store"),
                         [](const auto& test) { return test.index == 0 ? "memory" : "disk"; });

/// Two clients share a chunked body that outgrows the store, and one of them reads nothing until the other is done.
struct OutgrownStore : testing::Test {
  /// Later requests get `later_body`.
  HttpMessage response_of_the_stalled(const std::string& fields, const std::string& later_body) {
    const Gate gate;
    const auto is_first = std::make_shared<std::atomic<bool>>(true);
    net.origin().handle("/dump", [=, this](const ServedRequest&, HttpStream& stream) {
      const std::string& sent = is_first->exchange(false) ? body : later_body;
      stream.send(
          fmt::format("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nTransfer-Encoding: chunked\r\n{}\r\n", fields));
      gate.pass();
      stream.send(fmt::format("{:x}\r\n{}\r\n0\r\n\r\n", sent.size(), sent));
    });
    HttpStream stalled = ask(net, get("/dump"));
    gate.wait_for_arrivals();
    HttpStream eager = ask(net, get("/dump"));
    EXPECT_TRUE(
        eventually([&] { return net.metric("cache", "translucent_cache_requests_total{outcome=\"uri-miss\"}") == 2; }));
    gate.open();

    EXPECT_TRUE(eager.read_response().body == body);
    EXPECT_THAT(net.origin().requests(), SizeIs(1));
    return stalled.read_response();
  }

  Testbed net{lone_cache("--memory-size 4M")};
  std::string body = Origin::body("/dump?size=40M");
};

TEST_F(OutgrownStore, AStalledClientSlowsNobodyAndAsksForTheRestByItself) {
  const HttpMessage response = response_of_the_stalled("ETag: \"a\"\r\n", body);
  EXPECT_TRUE(response.complete && response.body == body);
  EXPECT_THAT(net.origin().requests().back().field("Range"), StartsWith("bytes="));
}

TEST_F(OutgrownStore, WithoutAValidatorTheSameBeginningIsProofEnough) {
  const HttpMessage response = response_of_the_stalled("", body);
  EXPECT_TRUE(response.complete && response.body == body);
}

TEST_F(OutgrownStore, TwoVersionsAreNeverJoined) {
  const HttpMessage response = response_of_the_stalled("", "?" + body.substr(1));
  EXPECT_FALSE(response.complete);
  EXPECT_TRUE(response.status == 200 && body.starts_with(response.body));
}

struct ServingThroughTiers : testing::Test {
  Testbed net{patient("figure5")};
};

TEST_F(ServingThroughTiers, ABodyThatIsCutShortIsAnAbortAndIsNotStored) {
  for (const std::string rest : {"Content-Length: 10\r\n\r\nshort", "Transfer-Encoding: chunked\r\n\r\n5\r\nshort\r\n",
                                 "ETag: \"a\"\r\nContent-Length: 10\r\n\r\nshort"}) {
    net.origin().handle("/cut", [rest](const ServedRequest&, HttpStream& stream) {
      stream.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n" + rest);
      stream.shut_down();
    });
    EXPECT_FALSE(net.fetch("cc", "/cut").complete) << rest;
    EXPECT_FALSE(net.fetch("cc", "/cut", {"--http1.0"}).complete) << rest;
  }
  for (const char* cache : {"cc", "c1", "c2"}) EXPECT_EQ(net.metric(cache, "translucent_cache_memory_objects"), 0);
}

TEST_F(ServingThroughTiers, NoCacheReplacesACorruptObjectInEveryTier) {
  const std::string head = "200 OK\r\nCache-Control: max-age=600\r\nETag: " + Origin::tag("/file");
  net.origin().reply("/file", head, "corrupt");
  net.fetch("cc", "/file");
  net.origin().handle("/file", Origin::respond);

  EXPECT_TRUE(is_whole(net.fetch("cc", "/file", {"--header", "Cache-Control: no-cache"}), "/file"));

  for (const char* cache : {"cc", "c1", "c2"}) EXPECT_TRUE(is_whole(net.fetch(cache, "/file"), "/file")) << cache;
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(ServingThroughTiers, VariantsNeverCrossBetweenCaches) {
  const Gate gate;
  net.origin().handle("/simple", [gate](const ServedRequest& request, HttpStream& stream) {
    gate.pass();
    stream.send(response_text("200 OK\r\nCache-Control: max-age=60\r\nVary: Accept", request.field("Accept")));
  });
  HttpStream json = ask(net, get("/simple", "Accept: json\r\n"), "cc");
  gate.wait_for_arrivals();
  HttpStream html = ask(net, get("/simple", "Accept: html\r\n"), "cc2");
  gate.open();

  EXPECT_EQ(json.read_response().body, "json");
  EXPECT_EQ(html.read_response().body, "html");
  // Each site now asks for what only the other has had. The next hop says HIT for the URL, and holds both.
  EXPECT_EQ(net.fetch("cc", "/simple", {"--header", "Accept: html"}).body, "html");
  EXPECT_EQ(net.fetch("cc2", "/simple", {"--header", "Accept: json"}).body, "json");
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(ServingThroughTiers, AClientReadsItsOwnWrite) {
  net.fetch("cc", "/file");
  net.origin().reply("/file", "200 OK\r\nCache-Control: max-age=600", "new");

  net.fetch("cc", "/file", {"--data", "new"});

  EXPECT_EQ(net.fetch("cc", "/file").body, "new");
}

TEST_F(ServingThroughTiers, RequestsForWhatCannotBeSharedDoNotQueueAtEachTier) {
  const Gate gate;
  net.origin().reply("/poll", "200 OK\r\nCache-Control: no-store");
  net.fetch("cc", "/poll");
  net.origin().handle("/poll", held_by(gate));

  std::vector<HttpStream> clients;
  clients.reserve(6);
  for (int i = 0; i < 6; ++i) clients.push_back(ask(net, get("/poll"), "cc"));

  gate.wait_for_arrivals(6);
  gate.open();
  for (HttpStream& client : clients) EXPECT_EQ(client.read_response().status, 200);
}

}  // namespace
}  // namespace translucent::testbed
