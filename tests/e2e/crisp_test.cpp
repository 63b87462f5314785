// Caches a and b report to a map server, whose directory is in memory, in one Redis or in a Redis Cluster. With Redis,
// each has a map server of its own.
#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

enum class Backend { memory, redis, cluster };

struct Crisp : testing::Test {
  explicit Crisp(Backend backend = Backend::memory) {
    if (backend == Backend::memory) return;
    for (int port = 7001; port <= (backend == Backend::cluster ? 7003 : 7001); ++port) {
      start_redis(port, backend == Backend::cluster);
    }
    if (backend == Backend::cluster) form_cluster();
    write_file(net.file("password"), "sesame\n");
    for (const char* map : {"map", "map2"}) {
      restart(net, map,
              "--key-file {files}/key --cache-timeout 2s --redis db:7001 --redis-password-file {files}/password");
    }
    restart(net, "b", "--key-file {files}/key --map map2 --map-timeout 5s --memory-size 0");
  }

  void start_redis(int port, bool is_cluster) {
    const std::string name = fmt::format("redis{}", port);
    redis.push_back(net.site().spawn("db",
                                     {peer_program("bin/redis-server"), "--port", std::to_string(port), "--save", "",
                                      "--requirepass", "sesame", "--dir", net.file(""), "--cluster-enabled",
                                      is_cluster ? "yes" : "no", "--cluster-config-file", name + ".conf"},
                                     net.file(name)));
    if (!comes_to_log(net.file(name), "Ready to accept")) {
      fail("{}", read_log(net.file(name)));
    }
  }

  std::string redis_cli(std::string_view arguments) {
    return net.shell("db", fmt::format("REDISCLI_AUTH=sesame {} {}", peer_program("bin/redis-cli"), arguments));
  }

  void form_cluster() {
    redis_cli(fmt::format("--cluster create {0}:7001 {0}:7002 {0}:7003 --cluster-yes", net.address("db")));
    for (const char* port : {"7001", "7002", "7003"}) {
      EXPECT_TRUE(eventually(
          [&] { return redis_cli(fmt::format("-p {} cluster info", port)).starts_with("cluster_state:ok"); }));
    }
  }

  /// b stores nothing, so it asks the map every time.
  bool b_comes_to_take(std::string_view way, std::string_view path = "/file") {
    return eventually([&] {
      const HttpMessage response = net.fetch("b", path);
      EXPECT_TRUE(is_whole(response, path));
      return way_of(response) == way;
    });
  }

  double probes(std::string_view result) {
    return net.metric("b", fmt::format("translucent_cache_map_probes_total{{result=\"{}\"}}", result));
  }
  bool map_comes_to_forget(std::string_view path = "/file") {
    return eventually([&] {
      const double before = probes("not_found");
      net.fetch("b", path);
      return probes("not_found") > before;
    });
  }

  bool map_comes_to_hold(int entries) {
    return eventually([&] { return net.metric("map", "translucent_map_entries") == entries; });
  }

  Testbed net{topology(R"(
      cache a --key-file {files}/key --map map
      cache b --key-file {files}/key --map map --map-timeout 5s --memory-size 0
      mapd map --key-file {files}/key --cache-timeout 2s
      mapd map2 --key-file {files}/key
      host db
      origin origin
      link a b map map2 db origin)")};
  std::vector<Process> redis;
};

struct CrispOn : Crisp, testing::WithParamInterface<Backend> {
  CrispOn() : Crisp{GetParam()} {}
};

TEST_P(CrispOn, AdditionsAndRemovalsReachTheMap) {
  for (int i = 0; i < 10; ++i) net.fetch("a", fmt::format("/{}", i));
  for (int i = 0; i < 10; ++i) EXPECT_TRUE(b_comes_to_take("crisp", fmt::format("/{}", i)));

  net.curl("a", {"--proxy", "127.0.0.1:3128", "--request", "PURGE", "http://origin/3"});
  EXPECT_TRUE(map_comes_to_forget("/3"));
  EXPECT_TRUE(b_comes_to_take("crisp", "/4"));
}

TEST_P(CrispOn, ARestartedMapIsRefilledAndADeadCachesEntriesLapse) {
  net.fetch("a", "/file");
  ASSERT_TRUE(b_comes_to_take("crisp"));
  net.kill("map");
  if (GetParam() != Backend::memory) {
    EXPECT_TRUE(map_comes_to_forget());
  }
  net.start("map");
  EXPECT_TRUE(b_comes_to_take("crisp"));

  net.kill("a");
  EXPECT_TRUE(map_comes_to_forget());
}

constexpr std::array backend_names{"memory", "redis", "cluster"};
INSTANTIATE_TEST_SUITE_P(Backends, CrispOn, testing::Values(Backend::memory, Backend::redis, Backend::cluster),
                         [](const auto& test) { return backend_names.at(test.index); });

struct CrispOnRedis : Crisp {
  CrispOnRedis() : Crisp{Backend::redis} {}
};

TEST_F(CrispOnRedis, ARestartedRedisIsRefilledAndLapsedEntriesAreSwept) {
  net.fetch("a", "/file");
  ASSERT_TRUE(b_comes_to_take("crisp"));
  redis.clear();
  EXPECT_TRUE(net.comes_to_log("map", "go without the map for now: Redis at db:7001"));

  std::filesystem::remove(net.file("redis7001"));
  start_redis(7001, false);
  EXPECT_TRUE(b_comes_to_take("crisp"));

  net.stop("a");
  EXPECT_TRUE(eventually([&] { return trim(redis_cli("-p 7001 keys 'translucent:object:*'")).empty(); }));
}

TEST_F(CrispOnRedis, TheMapFollowsThePrimaryThroughAFailover) {
  net.fetch("a", "/file");
  ASSERT_TRUE(b_comes_to_take("crisp"));
  start_redis(7002, false);

  redis_cli("-p 7001 replicaof db 7002");

  net.fetch("a", "/later");
  EXPECT_TRUE(b_comes_to_take("crisp", "/later"));
  EXPECT_NE(trim(redis_cli("-p 7002 keys 'translucent:object:*'")), "");
}

struct CrispOnCluster : Crisp {
  CrispOnCluster() : Crisp{Backend::cluster} {}
};

TEST_F(CrispOnCluster, RedirectionsThatNameNoHostAreFollowed) {
  for (const char* type : {"unknown-endpoint", "hostname"}) {
    for (const char* port : {"7001", "7002", "7003"}) {
      redis_cli(fmt::format("-p {} config set cluster-preferred-endpoint-type {}", port, type));
    }
    for (const char* map : {"map", "map2"}) {
      net.stop(map);
      net.start(map);
    }
    for (int i = 0; i < 6; ++i) {
      const std::string path = fmt::format("/{}/{}", type, i);
      net.fetch("a", path);
      ASSERT_TRUE(b_comes_to_take("crisp", path)) << path;
    }
  }
}

TEST_F(Crisp, AMissCostsOneProbe) {
  net.fetch("a", "/file");
  ASSERT_TRUE(b_comes_to_take("crisp"));
  Capture capture{net.site(), {"b"}, "udp[12] = 5 or udp port 3130"};  // Probes, and any ICP.

  EXPECT_EQ(way_of(net.fetch("b", "/file")), "crisp");
  EXPECT_THAT(capture.packets(), SizeIs(1));
}

TEST_F(Crisp, WithTheMapDownRequestsDoNotWaitForIt) {
  restart(net, "b", "--key-file {files}/key --map map --map-timeout 1h --memory-size 0");
  ASSERT_TRUE(map_comes_to_forget());
  net.cut("map", "b");
  ASSERT_TRUE(eventually(
      [&] { return net.curl("b", {"127.0.0.1:9128/status.json"}).body.find(R"("map":null)") != std::string::npos; }));

  EXPECT_TRUE(is_whole(net.fetch("b", "/file"), "/file"));
  net.mend("map", "b");
  EXPECT_TRUE(map_comes_to_forget());
}

TEST_F(Crisp, ACacheMovesOnToTheNextMapServer) {
  restart(net, "a", "--key-file {files}/key --map map2 --map map");
  net.fetch("a", "/file");
  net.kill("map2");
  EXPECT_TRUE(b_comes_to_take("crisp"));
}

TEST_F(Crisp, ACacheReturnsToItsFirstMapServerAndTakesItsEntriesAlong) {
  restart(net, "map2", "--key-file {files}/key --cache-timeout 1h");
  restart(net, "a", "--key-file {files}/key --map db --map map --map map2");  // No server runs on db.
  net.fetch("a", "/file");
  ASSERT_TRUE(map_comes_to_hold(1));
  net.kill("map");
  EXPECT_TRUE(net.comes_to_log("a", "going without the map server map:3132"));
  ASSERT_TRUE(eventually([&] { return net.metric("map2", "translucent_map_entries") == 1; }));

  net.start("map");

  EXPECT_TRUE(b_comes_to_take("crisp"));
  EXPECT_TRUE(net.comes_to_log("a", "info: the map server map:3132 is back"));
  EXPECT_TRUE(eventually([&] { return net.metric("map2", "translucent_map_entries") == 0; }));
  EXPECT_THAT(net.log("a"), Not(HasSubstr("going without the map server map2")));
}

TEST_F(Crisp, ACacheSaysThatItsOnlyMapServerIsBack) {
  ASSERT_TRUE(net.comes_to_log("a", "reporting to the map server map:3132"));
  net.kill("map");
  ASSERT_TRUE(net.comes_to_log("a", "going without the map server map:3132"));
  const std::size_t since = net.log("a").size();

  net.start("map");

  EXPECT_TRUE(eventually([&] { return net.log("a").find("map:3132 is back", since) != std::string::npos; }));
}

TEST_F(Crisp, TheMapFollowsADiskStoreThroughEvictionsAndRestarts) {
  const std::string options = "--key-file {files}/key --map map --cache-dir {files}/store --disk-free 0 --disk-size ";
  restart(net, "a", options + "100M");
  HttpStream client = net.connect("a", "a");
  constexpr int objects = 4500;  // More than one page of the listing.
  for (int i = 0; i < objects; ++i) {
    client.send(get(fmt::format("/{}", i)));
    client.read_response();
  }
  EXPECT_TRUE(map_comes_to_hold(objects));
  EXPECT_LT(net.metric("map", R"(translucent_map_messages_total{result="updated"})"), objects / 2);  // In batches.
  net.stop("a");
  EXPECT_TRUE(map_comes_to_hold(0));
  net.start("a");
  EXPECT_TRUE(map_comes_to_hold(objects));

  restart(net, "a", options + "1M");
  for (int i = 0; i < 5; ++i) net.fetch("a", fmt::format("/large{}?size=200K", i));
  EXPECT_TRUE(eventually([&] {
    const double stored = net.metric("a", "translucent_cache_disk_objects");
    return stored < 100 && net.metric("map", "translucent_map_entries") == stored;
  }));
}

TEST_F(Crisp, UpdatesUnderAnotherKeyAreIgnored) {
  write_file(net.file("other"), "the key of somebody else");
  restart(net, "a", "--key-file {files}/other --map map");
  net.fetch("a", "/file");

  EXPECT_TRUE(net.comes_to_log("a", "with the same --key-file"));
  EXPECT_THAT(net.log("map"), HasSubstr("ignoring 10.0.1.1: it signs with another key"));
  EXPECT_EQ(net.metric("map", "translucent_map_entries"), 0);
}

// asker ── r ──┬── near, map, origin
//              └── (40 ms) ── far1 … far4
TEST(CrispOverDistance, TheNearestHolderIsAskedAndThenTheNext) {
  Testbed net{topology(R"(
      cache asker --key-file {files}/key --map map --map-timeout 5s --memory-size 0
      cache near  --key-file {files}/key --map map
      cache far1  --key-file {files}/key --map map
      cache far2  --key-file {files}/key --map map
      cache far3  --key-file {files}/key --map map
      cache far4  --key-file {files}/key --map map
      mapd map --key-file {files}/key --cache-timeout 1h
      router r
      router remote
      origin origin
      link asker r
      link r near map origin
      link r remote
      link remote far1 far2 far3 far4
      shape remote r round-trip=40ms)")};
  for (const char* holder : {"far1", "far2", "near", "far3", "far4"}) net.fetch(holder, "/file");
  ASSERT_TRUE(eventually([&] { return net.metric("map", "translucent_map_entries") == 5; }));
  ASSERT_TRUE(net.comes_to_log("asker", "reporting to the map server"));
  const auto hits_at_near = [&] { return net.metric("near", R"(translucent_cache_requests_total{outcome="hit"})"); };
  const double earlier_hits = hits_at_near();

  for (int i = 0; i < 10; ++i) EXPECT_EQ(way_of(net.fetch("asker", "/file")), "crisp");
  EXPECT_EQ(hits_at_near() - earlier_hits, 10);

  net.kill("near");
  EXPECT_EQ(way_of(net.fetch("asker", "/file")), "crisp");
}

}  // namespace
}  // namespace translucent::testbed
