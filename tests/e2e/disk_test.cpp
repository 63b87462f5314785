// Faults of the disk and of the process.
#include <sys/mount.h>

#include <csignal>

#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

/// The cache keeps its store and its log on a file system of 32 MiB, and nothing in memory.
struct Disk : testing::Test {
  Disk() {
    net.kill("cache");
    std::filesystem::create_directory(disk);
    checked(mount("disk", disk.c_str(), "tmpfs", 0, "size=32m"), "mount a small disk");
    net.topology()
        .set("cache", "--cache-dir", (disk / "store").string())
        .set("cache", "--access-log", (disk / "log").string());
    net.start("cache");
  }

  HttpMessage fetch(std::string_view path) { return ask(net, get(path)).read_response(); }
  bool is_hit(std::string_view path) { return cache_status(fetch(path)).find("; hit") != std::string::npos; }
  void store(std::string_view path) {
    fetch(path);
    ASSERT_TRUE(is_hit(path)) << path;
  }
  std::string on_disk(std::string_view script) {
    return net.shell("cache", fmt::format("cd {}; {}", disk.string(), script));
  }
  void fill() { on_disk("cat /dev/zero >filler 2>/dev/null || true"); }

  Testbed net{lone_cache("--memory-size 0")};
  std::filesystem::path disk = net.file("disk");
};

TEST_F(Disk, HitsSurviveAStopAndAKill) {
  store("/small");
  EXPECT_EQ(net.stop("cache"), 0);
  net.start("cache");
  store("/large?size=5M");
  net.kill("cache");
  net.start("cache");

  for (const char* path : {"/small", "/large?size=5M"}) EXPECT_TRUE(is_whole(fetch(path), path));
  EXPECT_THAT(net.origin().requests(), SizeIs(2));
}

TEST_F(Disk, ASecondCacheCannotUseTheDirectory) {
  const Outcome second = net.run("client", {"translucent-cache", "--cache-dir", disk / "store"});
  EXPECT_EQ(second.exit_code, 1);
  EXPECT_THAT(second.err, EndsWith("another cache has it; stop that one or change --cache-dir\n"));
}

TEST_F(Disk, APurgeAndAnInvalidationAreDurable) {
  store("/purged");
  store("/changed");
  EXPECT_EQ(net.fetch_from("client", "cache", "/purged", {"--request", "PURGE"}).status, 403);

  EXPECT_EQ(net.curl("cache", {"--proxy", "127.0.0.1:3128", "--request", "PURGE", net.url("/purged")}).status, 200);
  net.fetch("cache", "/changed", {"--data", "new"});
  net.kill("cache");
  net.start("cache");

  EXPECT_FALSE(is_hit("/purged"));
  EXPECT_FALSE(is_hit("/changed"));
}

TEST_F(Disk, WhenItFillsHitsGoOnMissesPassAndStoringResumes) {
  store("/kept");
  fill();

  for (const char* path : {"/new", "/large?size=20M"}) EXPECT_TRUE(is_whole(fetch(path), path));
  EXPECT_TRUE(is_hit("/kept"));
  EXPECT_FALSE(is_hit("/new"));
  net.kill("cache");
  net.start("cache");
  EXPECT_TRUE(is_hit("/kept"));

  on_disk("rm filler");
  store("/later");
}

TEST_F(Disk, WhenItIsFullAReloadRemovesOnlyACopyThatIsKnownToBeAnotherVersion) {
  std::atomic<std::size_t> size = 8 << 20;
  net.origin().handle("/no-validator", [&](const ServedRequest&, HttpStream& stream) {
    stream.send(fmt::format("HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: {}\r\n\r\n{}",
                            size.load(), std::string(size, 'x')));
  });
  const auto reload = [&] { return ask(net, get("/no-validator", "Cache-Control: no-cache\r\n")).read_response(); };
  store("/no-validator");
  fill();

  EXPECT_TRUE(reload().complete);
  EXPECT_TRUE(is_hit("/no-validator"));

  ++size;
  EXPECT_TRUE(reload().complete);
  EXPECT_EQ(fetch("/no-validator").body.size(), size);
}

TEST_F(Disk, KeepsItsFloorFreeByEvicting) {
  net.kill("cache");
  net.topology().set("cache", "--disk-free", "16M");
  net.start("cache");

  for (int i = 0; i < 40; ++i) store(fmt::format("/{}?size=1M", i));

  EXPECT_NEAR(std::filesystem::space(disk).available, 16 * mebibyte, 2 * mebibyte);
}

TEST_F(Disk, WhenTheLogDiskFillsRequestsSucceedAndLostLinesAreCounted) {
  constexpr auto lost = "translucent_cache_access_log_lost_lines_total";
  fill();

  for (int i = 0; i < 10; ++i) EXPECT_TRUE(is_whole(fetch("/file"), "/file"));

  EXPECT_TRUE(eventually([&] { return net.metric("cache", lost) == 10; }));
  on_disk("rm filler");
  fetch("/later");
  EXPECT_TRUE(comes_to_log(disk / "log", "/later"));
}

TEST_F(Disk, SigkillDuringWritesNeverYieldsAWrongBodyAndLeavesNoLitter) {
  const auto path_of = [](int round, int i) { return fmt::format("/{}/{}?size={}", round, i, 1 + i * 90'000); };
  for (int round = 0; round < 5; ++round) {
    std::vector<HttpStream> clients;
    clients.reserve(10);
    for (int i = 0; i < 10; ++i) clients.push_back(ask(net, get(path_of(round, i))));
    clients.at(2 * round).read_response();
    net.kill("cache");
    net.start("cache");
  }

  EXPECT_TRUE(eventually([&] { return on_disk("ls store | grep -c trash || true") == "0\n"; }));
  for (int n = 0; n < 50; ++n) EXPECT_TRUE(is_whole(fetch(path_of(n / 10, n % 10)), path_of(n / 10, n % 10)));
}

TEST_F(Disk, DamagedFilesAndIndexesHealUnaided) {
  const Words paths{"/small", "/large?size=3M"};
  for (const char* files : {"objects/*/*", "index.sqlite*", "format"}) {
    for (const char* damage :
         {"truncate -s $((size / 2)) $file", "dd if=/dev/zero of=$file bs=$size count=1 conv=notrunc",
          "printf '!' | dd of=$file bs=1 seek=$((size / 2)) conv=notrunc", "rm $file"}) {
      for (const std::string& path : paths) {
        ASSERT_TRUE(eventually([&] { return is_hit(path); })) << files << ": " << damage;
      }
      net.stop("cache");
      on_disk(fmt::format("for file in store/{}; do size=$(stat -c %s $file); {}; done", files, damage));
      net.start("cache");

      for (const std::string& path : paths) EXPECT_TRUE(is_whole(fetch(path), path)) << files << ": " << damage;
    }
  }
}

TEST_F(Disk, ADamagedBodyWithNoValidatorIsAbortedAndFetchedAgain) {
  const std::string body = Origin::body("/file?size=3M");
  net.origin().reply("/file", "200 OK\r\nCache-Control: max-age=600", body);
  store("/file");
  on_disk("printf '!' | dd of=$(echo store/objects/*/*) bs=1 seek=2000000 conv=notrunc");

  const HttpMessage broken = fetch("/file");

  EXPECT_TRUE(!broken.complete && body.starts_with(broken.body));
  EXPECT_TRUE(fetch("/file").body == body);
  EXPECT_EQ(net.metric("cache", "translucent_cache_disk_damaged_objects_total"), 1);
}

/// The cache is bound by its files' permissions, as one is that does not run as root.
struct DiskRights : Disk {
  DiskRights() {
    store("/file");
    net.stop("cache");
  }

  const Words command{"setpriv",           "--bounding-set=-dac_override,-dac_read_search",
                      "translucent-cache", "--memory-size=0",
                      "--cache-dir",       disk / "store"};
};

TEST_F(DiskRights, AStoreThatItMayNotWriteIsRefusedAndNothingIsRemoved) {
  for (const std::string file : {"index.sqlite", "objects/0"}) {
    on_disk("chmod a-w store/" + file);
    const Outcome refusal = net.run("cache", command);
    EXPECT_EQ(refusal.exit_code, 1);
    EXPECT_THAT(refusal.err, HasSubstr(file + ": Permission denied; give all of"));
    on_disk("chmod u+w store/" + file);
  }
  net.start("cache");
  EXPECT_TRUE(is_hit("/file"));
}

TEST_F(DiskRights, APurgeThatTheDiskRefusesIsAnErrorAndIsMadeGoodLater) {
  const Process cache = net.site().spawn("cache", command, net.file("bound.log"));
  ASSERT_TRUE(comes_to_log(net.file("bound.log"), "ready"));
  on_disk("chmod a-w store/objects/0");

  const HttpMessage refusal = net.curl("cache", {"--proxy", "127.0.0.1:3128", "--request", "PURGE", net.url("/file")});

  EXPECT_EQ(refusal.status, 503);
  EXPECT_THAT(refusal.body, HasSubstr("Permission denied"));
  EXPECT_EQ(ask(net, get("/file", "Cache-Control: only-if-cached\r\n")).read_response().status, 504);
  on_disk("chmod u+w store/objects/0");
  EXPECT_TRUE(eventually([&] { return on_disk("find store/objects -type f").empty(); }));
}

TEST(Process, StaysWithinTheCachesMemoryBudgetWhateverItsDescriptorLimit) {
  Testbed net{lone_cache()};
  // The highest limit that this process may give, which is the container's own where that is huge.
  const auto memory_with = [&](std::string_view limit) {
    const auto log = net.file(fmt::format("log{}", limit.size()));
    Process cache =
        net.site().spawn("client", {"bash", "-c", fmt::format("ulimit -n {}; exec translucent-cache", limit)}, log);
    EXPECT_TRUE(comes_to_log(log, "ready"));
    const std::uint64_t memory = cache.peak_memory();
    cache.signal(SIGTERM);
    EXPECT_EQ(cache.wait(patience), 0);
    return memory;
  };
  EXPECT_LT(memory_with("$(cat /proc/sys/fs/nr_open) || ulimit -n hard"), memory_with("256") + mebibyte);
}

}  // namespace
}  // namespace translucent::testbed
