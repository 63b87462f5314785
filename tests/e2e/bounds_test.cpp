// Clients, origins and files that try to make the cache grow without end.
#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

TEST(Bounds, ClientsThatStallOnDiskHitsStayWithinTheCachesMemoryBudget) {
  Testbed net{lone_cache("--memory-size 16M --cache-dir {files}/store")};
  constexpr int clients = 120;
  const auto path_of = [](int number) { return fmt::format("/{}?size=1M", number); };
  for (int i = 0; i < clients; ++i) ask(net, get(path_of(i))).read_response();
  net.stop("cache");
  net.start("cache");
  net.sysctl("client", "net.ipv4.tcp_rmem", "4096 16384 16384");
  const std::uint64_t before = net.process("cache").peak_memory();

  std::vector<HttpStream> stalled;
  for (int i = 0; i < clients; ++i) {
    EXPECT_EQ(way_of(stalled.emplace_back(ask(net, get(path_of(i)))).read_response_head()), "hit");
  }

  const double gauge = net.metric("cache", "translucent_cache_memory_bytes");
  EXPECT_LE(gauge, 16 * mebibyte);
  EXPECT_LE(net.process("cache").peak_memory() - before, gauge + 10 * mebibyte);
  for (int i = 0; i < clients; i += 17) EXPECT_TRUE(stalled[i].read(mebibyte) == Origin::body(path_of(i))) << i;
}

struct Unattended : testing::Test {
  /// The origin sends `head` and then a little for as long as it is read. The client leaves after the head.
  void leave_a_trickle(const std::string& path, const std::string& head, const std::string& drop) {
    net.origin().handle(path, [=, ended = ended](const ServedRequest&, HttpStream& stream) {
      stream.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n" + head + "\r\n\r\n");
      if (eventually([&] { return !stream.send(drop); })) ++*ended;
    });
    ask(net, get(path)).read_response_head();
  }

  double metric(std::string_view name) { return net.metric("cache", fmt::format("translucent_cache_{}", name)); }

  std::shared_ptr<std::atomic<int>> ended = std::make_shared<std::atomic<int>>();
  Testbed net{lone_cache()};
};

TEST_F(Unattended, FetchesOfEndlessBodiesEndAndAreCountedUntilThen) {
  leave_a_trickle("/chunked", "Transfer-Encoding: chunked", "1\r\nx\r\n");
  leave_a_trickle("/huge", "Content-Length: 100000000", "x");

  EXPECT_TRUE(eventually([&] { return metric("unattended_fetches") == 2 && metric("fetches") == 2; }));
  EXPECT_TRUE(eventually([&] { return *ended == 2 && metric("fetches") == 0; }));
  EXPECT_EQ(metric("abandoned_fetches_total"), 2);
}

TEST_F(Unattended, TheyAreNoMoreThanTheConnectionsThatAreAllowed) {
  restart(net, "cache", "--max-connections 2");
  for (int i = 1; i <= 4; ++i) {
    leave_a_trickle(fmt::format("/{}", i), "Content-Length: 100000", "x");
    ASSERT_TRUE(eventually([&] { return metric("client_connections") == 0; }));
  }
  EXPECT_TRUE(eventually([&] { return *ended == 2 && metric("fetches") == 2; }));
}

TEST_F(Unattended, AFileWhoseEndIsInSightIsStillStored) {
  const Gate gate;
  net.origin().handle("/file", pausing_after(2 * mebibyte, gate));
  ask(net, get("/file?size=3M")).read_response_head();
  ASSERT_TRUE(eventually([&] { return metric("unattended_fetches") == 1; }));
  gate.open();

  ASSERT_TRUE(eventually([&] { return metric("fetches") == 0; }));
  EXPECT_EQ(way_of(net.fetch("cache", "/file?size=3M")), "hit");
}

TEST(Bounds, NoGroupFileEndsTheCacheOnAReload) {
  Testbed net{lone_cache()};
  write_file(net.file("groups"), "g = 10.0.0.0/8\n");
  restart(net, "cache", "--group-file {files}/groups --allow g");
  std::string itself = "g = 10.0.0.0/8\n";
  for (int i = 0; i < 40; ++i) itself += "g = g\n";
  std::string copies;
  for (int i = 0; i < 2000; ++i) copies += fmt::format("g = 172.16.{}.{}\n", i / 256, i % 256);
  for (int i = 0; i < 100'000; ++i) copies += fmt::format("copy{} = g\n", i);

  for (const std::string& groups : {itself, copies}) {
    write_file(net.file("groups"), groups);
    net.reload("cache");
    EXPECT_EQ(ask(net, get("/file")).read_response().status, 200);
  }
  EXPECT_THAT(net.log("cache"), testing::AllOf(HasSubstr("reloaded"), HasSubstr("more than 1000000 ranges")));
}

}  // namespace
}  // namespace translucent::testbed
