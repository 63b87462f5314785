// HTTP/1 clients that leave while their reply is awaited, and those that only seem to.
#include <sys/socket.h>

#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

/// Far longer than the cache needs, and shorter than any of its time-outs and than a gate holds.
constexpr Duration soon = 4s;

struct Departures : HttpsSite {
  Departures() {
    start_with("--access-log {files}/access.log --max-connections 50");
    net.origin("index").handle("/silent", held_by(gate));
    net.origin("index").handle("/size=2000/pausing", pausing_after(1000, gate));
  }
  ~Departures() override { gate.open(); }

  static std::string request_for(std::string_view path) {
    return fmt::format("GET http://index.test{} HTTP/1.1\r\nHost: index.test\r\n\r\n", path);
  }

  double connections() const { return net.metric("cache", "translucent_cache_client_connections"); }
  bool all_are_soon_gone() const {
    return eventually([&] { return connections() == 0 && waiting_requests(net) == 0; }, soon);
  }
  bool is_logged(std::string_view text) const { return comes_to_log(net.file("access.log"), text); }

  /// Returns once the cache has taken a client for gone that left later than all others, and at this stage.
  void outlast_a_client_that_leaves(bool in_body) {
    const double before = connections();
    const Gate own;
    const std::string path = fmt::format("/size=2000/other-{}", in_body);
    net.origin("index").handle(path, in_body ? pausing_after(1000, own) : held_by(own));
    {
      HttpStream other = ask(net, request_for(path));
      own.wait_for_arrivals();
      if (in_body) other.read_response_head();
    }
    EXPECT_TRUE(eventually([&] { return connections() == before; }, soon));
    own.open();
  }

  Gate gate;
};

TEST_F(Departures, ClientsThatGiveUpOnASilentOriginFreeTheirPlaces) {
  ASSERT_TRUE(is_whole(ask(net, request_for("/stored")).read_response(), "/stored"));
  ASSERT_TRUE(all_are_soon_gone());
  std::vector<HttpStream> clients;
  while (clients.size() < 50) clients.push_back(ask(net, request_for(fmt::format("/silent?{}", clients.size() % 25))));
  ASSERT_TRUE(eventually([&] { return waiting_requests(net) == 50; }));
  ASSERT_EQ(ask(net, request_for("/stored")).read_response().status, 503);

  clients.clear();

  ASSERT_TRUE(all_are_soon_gone());
  EXPECT_EQ(way_of(ask(net, request_for("/stored")).read_response()), "hit");
  EXPECT_TRUE(eventually([&] {
    const std::string log = read_log(net.file("access.log"));
    return std::ranges::count_if(split(log, " "), [](auto word) { return word == "TCP_MISS_ABORTED/000"; }) == 50;
  }));
  EXPECT_THAT(net.log("cache"), Not(HasSubstr("a task failed")));
}

TEST_F(Departures, AResetIsNoticedWithPipelinedRequestsUnread) {
  Descriptor socket;
  net.site().inside("client", [&] { socket = connect_tcp({net.address("cache"), Testbed::proxy_port}); });
  const linger abortive{.l_onoff = 1, .l_linger = 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &abortive, sizeof abortive);
  {
    const HttpStream client{std::move(socket)};
    client.send(request_for("/silent"));
    gate.wait_for_arrivals();
    client.send(request_for("/next"));
  }

  EXPECT_TRUE(all_are_soon_gone());
  EXPECT_THAT(net.origin("index").requests_for("/next"), IsEmpty());
}

TEST_F(Departures, TheyAreNoticedUnderTls) {
  {
    const HttpStream client = open_tunnel("index.test", "index.test");
    client.send("GET /silent?tunnel HTTP/1.1\r\nHost: index.test\r\n\r\n");
    gate.wait_for_arrivals();
  }
  EXPECT_TRUE(all_are_soon_gone());

  net.run("client",
          {"curl", "--http1.1", "--max-time", "1", "--cacert", root(), "https://cache.test:3129/index.test/silent"});
  gate.wait_for_arrivals(2);
  EXPECT_TRUE(all_are_soon_gone());
}

TEST_F(Departures, OneInASilentBodyIsNoticedAndAnotherReaderGetsAllOfIt) {
  HttpStream staying = ask(net, request_for("/size=2000/pausing"));
  ASSERT_EQ(staying.read_response_head().status, 200);
  {
    HttpStream leaving = ask(net, request_for("/size=2000/pausing"));
    ASSERT_EQ(leaving.read_response_head().status, 200);
    ASSERT_THAT(leaving.read(1), SizeIs(1));
  }

  EXPECT_TRUE(eventually([&] { return connections() == 1; }, soon));
  EXPECT_TRUE(is_logged("_ABORTED/200"));
  gate.open();
  EXPECT_EQ(staying.read(2000), Origin::body("/size=2000/pausing"));
}

TEST_F(Departures, TheFirstToAskMayLeaveAndThoseWhoJoinedItGetTheirReply) {
  std::optional first = ask(net, request_for("/silent"));
  gate.wait_for_arrivals();
  HttpStream second = ask(net, request_for("/silent"));
  ASSERT_TRUE(eventually([&] { return waiting_requests(net) == 2; }));

  first.reset();

  EXPECT_TRUE(eventually([&] { return waiting_requests(net) == 1; }, soon));
  gate.open();
  EXPECT_TRUE(is_whole(second.read_response(), "/silent"));
}

TEST_F(Departures, AConnectThatIsBeingDialledEnds) {
  net.cut("store", "cache");
  net.shell("cache",
            fmt::format("ip neighbour replace {0} lladdr 02:00:00:00:00:01 dev $(ip -o route get {0} | cut -d' ' -f3)",
                        net.address("store")));
  {
    const HttpStream client = ask(net, fmt::format("CONNECT {}:443 HTTP/1.1\r\n\r\n", net.address("store")));
    ASSERT_TRUE(eventually([&] { return connections() == 1; }));
  }

  EXPECT_TRUE(all_are_soon_gone());
  EXPECT_TRUE(is_logged("TCP_TUNNEL_ABORTED/000"));
  EXPECT_THAT(net.shell("cache", "ss -Htn state syn-sent"), IsEmpty());
}

TEST_F(Departures, AConnectThatWaitsForAParentEndsAndClosesThatConnection) {
  Descriptor listener;
  net.site().inside("mirror", [&] { listener = listen_tcp({net.address("mirror"), 3128}); });
  start_with(fmt::format("--parent {}:3128:0 --never-direct", net.address("mirror")));
  std::optional client = ask(net, fmt::format("CONNECT {}:443 HTTP/1.1\r\n\r\n", net.address("store")));
  limit_waits(listener);
  Descriptor accepted{accept(listener.get(), nullptr, nullptr)};
  limit_waits(accepted);
  HttpStream at_parent{std::move(accepted)};
  ASSERT_EQ(at_parent.read_request().value().method, "CONNECT");

  client.reset();

  EXPECT_TRUE(all_are_soon_gone());
  EXPECT_TRUE(at_parent.is_closed_by_peer());
}

TEST_F(Departures, AClientThatOnlyFinishesSendingGetsEveryReplyHoweverLate) {
  const Gate last;
  net.origin("index").handle("/hinted", [gate = gate](const ServedRequest& request, HttpStream& stream) {
    gate.pass();
    stream.send("HTTP/1.1 103 Early Hints\r\n\r\n");
    Origin::respond(request, stream);
  });
  net.origin("index").handle("/size=2000/last", pausing_after(1000, last));
  HttpStream pipelining = ask(net, request_for("/hinted") + request_for("/size=2000/last"));
  HttpStream old = ask(net, "GET http://index.test/silent HTTP/1.0\r\n\r\n");
  HttpStream secure = open_tunnel("index.test", "index.test");
  secure.send("GET /silent HTTP/1.1\r\nHost: index.test\r\n\r\n");
  for (const HttpStream* client : {&pipelining, &old, &secure}) client->finish_sending();
  gate.wait_for_arrivals(3);

  outlast_a_client_that_leaves(false);
  gate.open();
  EXPECT_TRUE(is_whole(old.read_response(), "/silent"));
  EXPECT_TRUE(is_whole(secure.read_response(), "/silent"));
  EXPECT_EQ(pipelining.read_response_head().status, 103);
  EXPECT_TRUE(is_whole(pipelining.read_response(), "/hinted"));

  ASSERT_TRUE(eventually([&] { return connections() == 1; }));
  outlast_a_client_that_leaves(true);
  last.open();
  EXPECT_TRUE(is_whole(pipelining.read_response(), "/size=2000/last"));
}

}  // namespace
}  // namespace translucent::testbed
