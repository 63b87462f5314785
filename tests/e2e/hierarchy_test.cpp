// Parents and siblings of our own, and scripted ones that misbehave. All share one link.
#include <csignal>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct Hierarchy : testing::Test {
  /// With a time-out that a busy machine does not miss.
  void configure(std::string_view node, std::string_view options) {
    restart(net, node, fmt::format("--peer-timeout 5s {}", options));
  }

  std::string way(std::string_view path, const Words& curl_arguments = {}) {
    const HttpMessage response = net.fetch("a", path, curl_arguments);
    EXPECT_EQ(response.status, 200) << path;
    return way_of(response);
  }

  /// Stands in for ICP on the host "odd", or for its echo port, until it goes.
  std::jthread answer_all(std::optional<icp::Opcode> opcode, std::uint16_t port = 3130) {
    return std::jthread{[this, opcode, socket = net.udp_socket("odd", port)](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        const auto datagram = socket.try_receive(10ms);
        if (!datagram) continue;
        ++queries;
        const icp::Message query = *icp::parse(datagram->payload);
        socket.send(datagram->source, opcode ? icp::encode(icp::Reply{*opcode, header_of(query), url_of(query)}).value()
                                             : datagram->payload);
      }
    }};
  }

  Testbed net{topology(
      "ipv6\ncache a\ncache b\ncache c\norigin origin\norigin odd --port 80 --port 3128\nlink a b c origin odd")};
  std::atomic<int> queries = 0;
  int count = 0;
};

TEST_F(Hierarchy, ASiblingGivesItsHitsAndAParentResolvesMisses) {
  configure("a", "--sibling b:3128:3130 --parent c.v6:3128:3130");
  net.fetch("b", "/at-b");
  net.fetch("c", "/at-c");

  EXPECT_EQ(way("/at-b"), "sibling-hit");
  EXPECT_EQ(way("/at-c"), "parent-hit");
  EXPECT_EQ(way("/new"), "parent-miss");
  EXPECT_EQ(way("/at-b", {"--header", "Cache-Control: no-cache"}), "parent-miss");

  EXPECT_THAT(net.origin().clients_of("/new"), ElementsAre(net.address("c")));
  EXPECT_THAT(net.origin().clients_of("/at-b"), ElementsAre(net.address("b"), net.address("c")));
}

TEST_F(Hierarchy, AQueryAloneDoesNotKeepACopyFromEviction) {
  restart(net, "b", "--memory-size 1M");
  for (const char* path : {"/queried", "/used", "/used"}) net.fetch("b", path);
  const UdpSocket sibling = net.udp_socket("odd");
  const auto answer_for = [&](std::string_view url) {
    sibling.send({net.address("b"), 3130}, icp::encode(icp::Query{.url = url}).value());
    return opcode_of(*icp::parse(sibling.receive().payload));
  };
  ASSERT_EQ(answer_for("http://origin/queried"), icp::Opcode::hit);

  for (int i = 0; i < 15; ++i) net.fetch("b", fmt::format("/{}?size=100K", i));

  EXPECT_EQ(answer_for("http://origin/queried"), icp::Opcode::miss);
  EXPECT_EQ(answer_for("http://origin/used"), icp::Opcode::hit);
}

TEST_F(Hierarchy, ASiblingSaysHitAndThenFails) {
  configure("a", "--sibling odd:3128:3130 --parent c:3128:0");
  const std::jthread liar = answer_all(icp::Opcode::hit);
  net.origin("odd").reply("http://origin/gone", "504 Gateway Timeout");
  net.origin("odd").reply("http://origin/denied", "403 Forbidden");
  net.origin("odd").handle("http://origin/reset", [](const ServedRequest&, HttpStream& stream) { stream.shut_down(); });

  for (const char* path : {"/gone", "/denied", "/reset"}) EXPECT_EQ(way(path), "parent");

  EXPECT_EQ(net.origin("odd").requests().at(0).field("Cache-Control"), "only-if-cached");
  EXPECT_EQ(net.metric("a", "translucent_cache_false_hits_total"), 2);
}

TEST_F(Hierarchy, VariantsNeverCrossThroughASibling) {
  configure("a", "--sibling b:3128:3130");
  net.origin().handle("/simple", [](const ServedRequest& request, HttpStream& stream) {
    stream.send(
        response_text("200 OK\r\nCache-Control: max-age=600\r\nVary: Accept", "for " + request.field("Accept")));
  });
  net.fetch("b", "/simple", {"--header", "Accept:"});
  net.fetch("b", "/simple", {"--header", "Accept: json"});

  for (const std::string type : {"html", "json"}) {
    EXPECT_EQ(net.fetch("a", "/simple", {"--header", "Accept: " + type}).body, "for " + type);
  }

  EXPECT_THAT(net.origin().clients_of("/simple"), ElementsAre(net.address("b"), net.address("b"), net.address("a")));
}

TEST_F(Hierarchy, ALoopOfParentsEndsInOneLapWithNoDeadlock) {
  configure("a", "--parent b:3128:3130 --name same");
  configure("b", "--parent a:3128:3130 --name same");
  configure("c", "--parent c:3128:3130");
  std::array clients{ask(net, get("/file"), "a"), ask(net, get("/file"), "b"), ask(net, get("/file"), "c")};

  for (HttpStream& client : clients) EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  for (const ServedRequest& request : net.origin().requests()) {
    EXPECT_LE(std::ranges::count(request.field("Via"), ','), 2);
  }

  configure("c", "--parent c:3128:3130 --never-direct");
  EXPECT_EQ(net.fetch("c", "/file").status, 508);
}

TEST_F(Hierarchy, AParentThatRefusesOrIsBlackHoledIsSkippedUntilItReturns) {
  for (const char* parent : {"b:3128:3130", "b:3128:0"}) {
    restart(net, "a", fmt::format("--parent {}", parent));
    const auto next_way = [&] { return way(fmt::format("/{}", ++count)); };
    const auto is_dead = [&] {
      return net.curl("a", {"127.0.0.1:9128/status.json"}).body.find("dead") != std::string::npos;
    };
    const auto expect_outage = [&](const std::function<void()>& fault, const std::function<void()>& repair) {
      ASSERT_TRUE(eventually([&] { return next_way() != "direct"; }));
      fault();
      for (int i = 0; i < 2; ++i) EXPECT_EQ(next_way(), "direct");
      EXPECT_TRUE(is_dead());
      repair();
      EXPECT_TRUE(eventually([&] { return !is_dead(); }));
    };
    expect_outage([&] { net.kill("b"); }, [&] { net.start("b"); });
    expect_outage([&] { net.cut("b", "a"); }, [&] { net.mend("b", "a"); });
  }
}

TEST_F(Hierarchy, ADeadPeerIsNotWaitedFor) {
  restart(net, "a", "--parent odd:3128:3130 --parent b:3128:3130 --peer-timeout 1h");
  {
    const std::jthread parent = answer_all(icp::Opcode::hit);
    net.kill("odd");
    way("/first");
  }
  EXPECT_EQ(way("/second"), "parent-miss");
}

TEST_F(Hierarchy, AnIdleParentOrOneThatRelaysErrorsStaysUp) {
  configure("a", "--parent b:3128:3130 --threads 1");
  restart(net, "b", "--client-timeout 2s");
  net.origin().reply("/down", "503 Unavailable");
  for (int i = 0; i < 20; ++i) EXPECT_EQ(net.fetch("a", "/down").status, 503);
  for (int i = 0; i < 20; ++i) EXPECT_EQ(net.fetch("a", "http://origin:81/").status, 502);
  ASSERT_TRUE(eventually([&] { return net.metric("b", "translucent_cache_client_connections") == 0; }));

  EXPECT_EQ(way("/file"), "parent-miss");
  EXPECT_THAT(net.log("a"), Not(HasSubstr("warning")));
}

TEST_F(Hierarchy, StopListsAndDomainsChooseTheWay) {
  configure("a", R"(--parent b:3128:3130 --parent "c:3128:3130 domains=.test" --never-direct --stop-list cgi-bin)");
  for (const char* url : {"http://origin/plain", "http://origin.test/bound", "http://origin/cgi-bin/x"}) way(url);

  Words fetchers;
  for (const ServedRequest& request : net.origin().requests()) {
    fetchers.push_back(net.topology().name_at(request.client.address));
  }
  EXPECT_THAT(fetchers, ElementsAre("b", "c", "a"));
}

TEST_F(Hierarchy, NeverDirectTriesEachParentAndThenSaysWhy) {
  configure("a", "--parent b:3128:0 --parent c:3128:0 --never-direct");
  net.kill("b");
  EXPECT_EQ(way("/form", {"--data", "a=b"}), "parent");
  EXPECT_EQ(net.origin().requests().at(0).body, "a=b");

  net.kill("c");
  EXPECT_EQ(net.fetch("a", "/file").status, 502);
  EXPECT_THAT(net.origin().requests(), SizeIs(1));
}

TEST_F(Hierarchy, AnErrorThatANeverDirectParentPassesOnFromItsOwnParentFallsThrough) {
  configure("c", "--deny-destination origin");
  configure("b", "--parent c:3128:0 --never-direct");
  configure("a", "--parent b:3128:0");
  EXPECT_EQ(net.fetch("b", "/file").status, 403);
  EXPECT_EQ(way("/file"), "direct");
}

TEST_F(Hierarchy, AnOriginsErrorThatLooksLikeAProxysIsNotFetchedAgain) {
  net.origin().reply("/behind-a-cdn", "503 Service Unavailable\r\nProxy-Status: cdn; error=connection_refused");
  configure("b", "--parent c:3128:0 --never-direct");
  configure("a", "--parent b:3128:0");
  EXPECT_EQ(net.fetch("a", "/behind-a-cdn").status, 503);
  EXPECT_THAT(net.origin().clients_of("/behind-a-cdn"), ElementsAre(net.address("c")));
}

TEST_F(Hierarchy, ExplainNamesNoParentForALoopbackUrl) {
  configure("a", "--parent b:3128:0");
  const std::string parent = net.address("b").to_string();
  EXPECT_THAT(net.run("a", {"translucent", "explain", "http://origin/file"}).out, HasSubstr(parent));
  EXPECT_THAT(net.run("a", {"translucent", "explain", "http://127.0.0.1/file"}).out,
              testing::AllOf(HasSubstr("http://127.0.0.1/file"), Not(HasSubstr(parent))));
}

TEST_F(Hierarchy, EchoPortsStandInForAnOriginAndForAParentWithoutIcp) {
  const std::jthread echo = answer_all(std::nullopt, 7);
  configure("a", "--parent odd:3128:7");
  EXPECT_EQ(way("/file"), "parent-miss");

  configure("a", "--parent b:3128:3130");
  Capture unasked{net.site(), {"a"}, "udp port 7"};
  EXPECT_EQ(way("http://odd/file"), "parent-miss");
  EXPECT_THAT(unasked.packets(), IsEmpty());

  restart(net, "a", "--parent b:3128:3130 --origin-echo --peer-timeout 1h");
  net.process("b").signal(SIGSTOP);
  EXPECT_EQ(way("http://odd/file"), "direct");
}

TEST_F(Hierarchy, OneMulticastQueryAsksThemAll) {
  for (const auto& [group, suffix] : {std::pair{"239.128.0.1", ""}, {"ff15::3130", ".v6"}}) {
    for (const char* node : {"b", "c"}) configure(node, fmt::format("--icp-multicast {}", group));
    configure(
        "a",
        fmt::format(R"(--icp-multicast {0} --sibling "b{1}:3128:3130 multicast" --parent "c{1}:3128:3130 multicast")",
                    group, suffix));
    net.fetch("b", "/at-b");
    Capture unicast{
        net.site(), {"a"}, fmt::format("udp dst port 3130 and dst {}", net.address(fmt::format("b{}", suffix)))};

    EXPECT_EQ(way("/at-b"), "sibling-hit");
    EXPECT_EQ(way("/new"), "parent-miss");
    EXPECT_THAT(unicast.packets(), IsEmpty());
  }
}

TEST_F(Hierarchy, AParentThatWillNotFetchIsNotUsedAndOneThatAlwaysDeniesIsNotAsked) {
  configure("a", "--parent odd:3128:3130");
  {
    const std::jthread busy = answer_all(icp::Opcode::miss_no_fetch);
    EXPECT_EQ(way("/file"), "direct");
  }
  const std::jthread hostile = answer_all(icp::Opcode::denied);
  HttpStream client = net.connect("a", "a");
  for (int i = 0; i < 110; ++i) {
    client.send(get(fmt::format("/{}", i)));
    EXPECT_EQ(way_of(client.read_response()), "direct");
  }
  EXPECT_EQ(queries, 101);
  EXPECT_THAT(net.log("a"), HasSubstr("denies nearly every query"));
}

TEST_F(Hierarchy, AStrangerThatIgnoresDenialsGetsSilence) {
  restart(net, "b", "--allow 127.0.0.1");
  const UdpSocket stranger = net.udp_socket("odd");
  const Endpoint cache{net.address("b"), 3130};
  for (int i = 0; i < 128; ++i) {
    stranger.send(cache, icp::encode(icp::Query{.url = "http://a/"}).value());
    ASSERT_EQ(opcode_of(*icp::parse(stranger.receive().payload)), icp::Opcode::denied);
  }
  stranger.send(cache, icp::encode(icp::Query{.url = "http://a/"}).value());
  EXPECT_TRUE(eventually([&] { return net.metric("b", "translucent_cache_icp_ignored_total") == 1; }));
  EXPECT_FALSE(stranger.try_receive(0s));
}

TEST(AllWays, AreTriedInTheDocumentedOrderAndEachFailureFallsThrough) {
  Testbed net{topology(R"(
      cache a --key-file {files}/key --mesh member --map map --map-timeout 5s --sibling sibling:3128:3130 --parent parent:3128:0 --translucent --discovery-timeout 5s --memory-size 0 --access-log {files}/a.log
      cache member --key-file {files}/key --mesh a --mesh-default
      mapd map --key-file {files}/key
      cache mapped --key-file {files}/key --map map
      cache sibling
      cache parent
      agent r --cache {ahead} --key-file {files}/key
      cache ahead
      origin origin
      link a member map mapped sibling parent r
      link r ahead
      link r origin)")};
  for (const char* cache : {"mapped", "sibling"}) net.fetch(cache, "/file");
  const auto takes = [&](std::string_view way) {
    return eventually([&] {
      const HttpMessage response = net.fetch("a", "/file");
      EXPECT_TRUE(is_whole(response, "/file"));
      return way_of(response) == way;
    });
  };

  for (const auto& [way, cache] : {std::pair{"mesh", "member"},
                                   {"crisp", "mapped"},
                                   {"sibling-hit", "sibling"},
                                   {"parent", "parent"},
                                   {"translucent", "ahead"}}) {
    ASSERT_TRUE(takes(way)) << way;
    net.kill(cache);
  }
  EXPECT_TRUE(takes("direct"));

  net.stop("a");
  for (const auto& [code, server] : {std::pair{"CARP", "member"},
                                     {"CD_SIBLING_HIT", "mapped"},
                                     {"SIBLING_HIT", "sibling"},
                                     {"DEFAULT_PARENT", "parent"},
                                     {"CLOSEST_PARENT", "ahead"},
                                     {"HIER_DIRECT", "origin"}}) {
    EXPECT_THAT(read_log(net.file("a.log")), HasSubstr(fmt::format(" {}/{} ", code, net.address(server))));
  }
}

TEST_F(Hierarchy, AnUploadOutdatesTheParentsCopyToo) {
  configure("a", "--parent b:3128:3130");
  net.origin().reply("/page", "200 OK\r\nCache-Control: max-age=3600", "old");
  EXPECT_EQ(net.fetch("a", "/page").body, "old");

  net.origin().reply("/page", "200 OK\r\nCache-Control: max-age=3600", "new");
  net.fetch("a", "/page", {"--data", "x"});

  EXPECT_EQ(net.fetch("a", "/page").body, "new");
}

TEST_F(Hierarchy, ALoopbackUrlStaysOnItsHost) {
  for (const char* options : {"--parent odd:3128:0", "--parent odd:3128:0 --never-direct"}) {
    configure("a", options);
    EXPECT_THAT(net.curl("a", {"--proxy", "127.0.0.1:3128", "http://127.0.0.1:9128/metrics"}).body,
                HasSubstr("translucent_cache_"));
  }
  EXPECT_THAT(net.origin("odd").requests(), IsEmpty());
}

}  // namespace
}  // namespace translucent::testbed
