// What operators see of the daemons, and who may steer them.
#include <sys/socket.h>
#include <sys/un.h>

#include <future>

#include "common/daemon/admin_server.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

using testing::AllOf;

struct EveryDaemon : testing::Test {
  /// The page as Chromium has it once its script has run for three of the page's seconds.
  std::string page_of(std::string_view node, int port) const {
    return net.shell(node,
                     fmt::format("HOME={0} chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage "
                                 "--disable-background-networking --user-data-dir={0}/browser "
                                 "--virtual-time-budget=3000 --dump-dom http://127.0.0.1:{1}/",
                                 net.file("").string(), port),
                     120s);
  }

  Testbed net{topology(R"(
      cache a --translucent --discovery-timeout 5s --key-file {files}/key --map map --cache-dir {files}/a --disk-free 0
      cache b --sibling c:3128:3130
      cache c
      agent r --cache {b} --key-file {files}/key
      mapd map --key-file {files}/key
      origin origin
      link a map r
      link r b c
      link r origin
      cluster service b c)")};
  const std::vector<std::pair<std::string, int>> ports{{"a", 9128}, {"r", 9130}, {"b", 9131}, {"map", 9132}};
};

TEST_F(EveryDaemon, HasMetricsThatPromtoolTakes) {
  net.fetch("a", "/file");
  for (const auto& [node, port] : ports) {
    const std::string metrics = net.curl(node, {fmt::format("127.0.0.1:{}/metrics", port)}).body;
    const Outcome checked = net.site().run(node, {peer_program("bin/promtool"), "check", "metrics"}, metrics);
    EXPECT_THAT(metrics, HasSubstr("translucent_"));
    EXPECT_EQ(checked.exit_code, 0) << node << ": " << checked.out << checked.err;
  }
}

TEST_F(EveryDaemon, HasAPageOnWhichUrlsStayText) {
  for (int i = 0; i < 4; ++i) net.fetch("a", "/x?<b>&lt;i&gt;</b>");

  const std::string cache = page_of("a", 9128);
  EXPECT_THAT(cache, AllOf(HasSubstr("<p>75%</p>"), HasSubstr("Bytes saved over time"), HasSubstr("Next hops"),
                           HasSubstr("by freshness lifetime"), HasSubstr("Live, as of")));
  EXPECT_THAT(cache, AllOf(HasSubstr("http://origin/x"), Not(HasSubstr("<b>")), Not(HasSubstr("<i>"))));
  EXPECT_THAT(page_of("r", 9130), HasSubstr(">alive<"));
  EXPECT_THAT(page_of("b", 9131), HasSubstr("Cluster address"));
  EXPECT_THAT(page_of("map", 9132), HasSubstr(fmt::format("<td>{}:3128<", net.address("a"))));
}

TEST_F(EveryDaemon, TellsSystemdThatItIsReadyAndAlive) {
  setenv("WATCHDOG_USEC", "30000000", 1);
  for (const char* daemon : {"a", "r", "b.cfpd", "map"}) {
    const std::string path = net.file(fmt::format("{}.notify", daemon));
    sockaddr_un address{AF_UNIX};
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    const Descriptor manager{socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
    ASSERT_EQ(bind(manager.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
    limit_waits(manager);
    net.stop(daemon);
    setenv("NOTIFY_SOCKET", path.c_str(), 1);
    net.start(daemon);
    unsetenv("NOTIFY_SOCKET");

    std::array<std::array<char, 64>, 3> texts{};
    for (auto& text : texts) {
      do {
        text = {};
        recv(manager.get(), text.data(), text.size() - 1, 0);
      } while (std::string_view{text.data()}.starts_with("FDSTORE=1"));
    }
    EXPECT_THAT(
        (Words{texts[0].data(), texts[1].data(), texts[2].data()}),
        testing::UnorderedElementsAre(StartsWith("READY=1"), StartsWith("WATCHDOG=1"), StartsWith("WATCHDOG=1")))
        << daemon;
  }
  unsetenv("WATCHDOG_USEC");
}

TEST(AdminActions, NeedTheTokenFromAnotherHostAndNeverComeFromABrowser) {
  Testbed net{lone_cache("--admin 0.0.0.0:9128 --admin-token-file {files}/key")};
  net.fetch("cache", "/file");
  const std::string action = "127.0.0.1:9128/purge?url=http://origin/file";
  Words purge{"translucent", "purge", "http://origin/file", "--admin", "cache"};

  EXPECT_THAT(net.run("client", purge).err, HasSubstr("needs the token"));
  EXPECT_EQ(net.curl("client", {"-XPOST", "-HAuthorization: Bearer wrong", "cache:9128/purge"}).status, 403);
  EXPECT_EQ(net.curl("cache", {"-XPOST", "-HOrigin: http://origin", action}).status, 403);
  EXPECT_EQ(net.curl("cache", {action}).status, 404);
  EXPECT_EQ(net.fetch("cache", "http://" + action, {"-XPOST"}).status, 403);
  EXPECT_EQ(way_of(net.fetch("cache", "/file")), "hit");

  purge.insert(purge.end(), {"--token-file", net.file("key")});
  EXPECT_EQ(net.run("client", purge).out, "Purged 1 URL.\n");
}

TEST(AdminPages, AreNotServedUnderAnotherSitesName) {
  const Testbed net{lone_cache()};
  EXPECT_EQ(net.curl("cache", {"-HHost: rebound.example:9128", "127.0.0.1:9128/status.json"}).status, 403);
  EXPECT_EQ(net.curl("cache", {"localhost:9128/status.json"}).status, 200);
}

TEST(AdminPages, AreServedWhileAnActionWaits) {
  const Testbed net{lone_cache()};
  const Gate gate;
  const auto slow = [gate](const AdminQuery&) -> Result<std::string> {
    gate.pass();
    return std::string{"done"};
  };
  const Metrics metrics;
  std::optional<AdminServer> server;
  net.site().inside("client", [&] {
    server.emplace(*Endpoint::parse("127.0.0.1:9128"), metrics, nullptr, AdminActions{{"/slow", slow}});
  });
  auto action = std::async(std::launch::async, [&] { return net.curl("client", {"-XPOST", "127.0.0.1:9128/slow"}); });
  gate.wait_for_arrivals();

  EXPECT_EQ(net.curl("client", {"127.0.0.1:9128/metrics"}).status, 200);
  gate.open();
  EXPECT_EQ(action.get().body, "done\n");
}

struct SharedGroups : testing::Test {
  bool client_comes_to_get(unsigned status) const {
    return eventually([&] { return net.fetch_from("client", "cache", "/file").status == status; });
  }
  bool refresh_fails() const {
    const auto failures = [&] { return net.metric("cache", "translucent_cache_failed_group_refreshes_total"); };
    return eventually([&, before = failures()] { return failures() > before + 1; });
  }
  std::string listing_the_client() const { return fmt::format("lab = {}\r\n", net.address("client")); }

  Testbed net{lone_cache()};
};

TEST_F(SharedGroups, ComeFromAFileThatAReloadReadsAgain) {
  write_file(net.file("groups"), "lab = 192.0.2.0/24");
  restart(net, "cache", "--group-file {files}/groups --allow lab --allow loopback");
  EXPECT_EQ(net.fetch_from("client", "cache", "/file").status, 403);

  write_file(net.file("groups"), listing_the_client());
  net.reload("cache");
  EXPECT_TRUE(client_comes_to_get(200));
}

TEST_F(SharedGroups, FollowAUrlAndOutliveItsFailures) {
  const std::string options =
      "--group-url http://origin/groups --group-refresh 50ms --allow lab --allow loopback --cache-dir {files}/store";
  net.origin().reply("/groups", "200 OK\r\nCache-Control: max-age=3600", listing_the_client());
  restart(net, "cache", options);
  EXPECT_TRUE(client_comes_to_get(200));

  net.origin().reply("/groups", "200 OK", "<html>Sign in to this network</html>");
  EXPECT_TRUE(refresh_fails());
  EXPECT_EQ(net.fetch_from("client", "cache", "/file").status, 200);

  net.origin().reply("/groups", "503 Unavailable");
  restart(net, "cache", options);
  EXPECT_EQ(net.fetch_from("client", "cache", "/file").status, 200);

  net.origin().reply("/groups", "200 OK", "lab = 192.0.2.0/24");
  EXPECT_TRUE(client_comes_to_get(403));
}

}  // namespace
}  // namespace translucent::testbed
