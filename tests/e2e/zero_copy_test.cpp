// Bodies that are sent from where they lie, and what may happen to them meanwhile.
#include <sys/mount.h>

#include <csignal>
#include <future>

#include "common/units.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct ZeroCopy : testing::Test {
  static constexpr std::string_view path = "/large?size=20M";

  void keep_on_disk() { restart(net, "cache", "--threads 1 --memory-size 16M --cache-dir {files}/disk/store"); }

  HttpMessage fetch(std::string_view target = path, std::string_view fields = "") {
    return ask(net, get(target, fields)).read_response();
  }
  double lent_bytes() { return net.metric("cache", "translucent_cache_zero_copy_bytes_total"); }
  double damaged_objects() { return net.metric("cache", "translucent_cache_disk_damaged_objects_total"); }

  /// Fetches it until nearly all of it goes with no copy.
  void make_popular(std::string_view target = path) {
    const auto is_lent = [&] {
      const double before = lent_bytes();
      const HttpMessage response = fetch(target);
      EXPECT_TRUE(is_whole(response, target));
      return lent_bytes() - before > 0.99 * static_cast<double>(response.body.size());
    };
    ASSERT_TRUE(eventually(is_lent));
  }

  /// Its client has read the headers, and the kernel holds the bytes that follow.
  HttpStream begin_download() {
    HttpStream stream = ask(net, get(path));
    EXPECT_EQ(stream.read_response_head().status, 200);
    EXPECT_TRUE(eventually([&] { return !net.shell("cache", "ss -Htn sport = 3128 | awk '$3 > 50000'").empty(); }));
    return stream;
  }

  std::string on_file(std::string_view script) {
    return net.shell("cache", fmt::format("cd {}; file=$(find disk/store/objects -size +19M); {}",
                                          net.site().files().string(), script));
  }

  Testbed net{lone_cache()};
  const std::string body = Origin::body(path);
};

TEST_F(ZeroCopy, PopularBodiesGoFromMemoryAndFromDiskWholeAndInRanges) {
  for (const bool is_on_disk : {false, true}) {
    if (is_on_disk) keep_on_disk();
    make_popular();
    make_popular("/medium?size=100K");
    EXPECT_TRUE(fetch(path, "Range: bytes=1234567-7654321\r\n").body == body.substr(1234567, 6419755));
  }
}

TEST_F(ZeroCopy, MoreStalledClientsThanPipesAllGetTheirOwnBodyAfterItIsEvicted) {
  restart(net, "cache", "--threads 1 --memory-size 8M --connect-port 80");
  constexpr std::string_view popular = "/popular?size=1900K";
  make_popular(popular);
  std::vector<HttpStream> clients;
  for (int count = 0; count < 20; ++count) {
    clients.push_back(ask(net, get(popular)));
    HttpStream& tunnel = clients.emplace_back(ask(net, "CONNECT origin:80 HTTP/1.1\r\n\r\n"));
    tunnel.read_response_head();
    tunnel.send(fmt::format("GET {} HTTP/1.1\r\nHost: origin\r\n\r\n", popular));
  }

  net.shell("cache", fmt::format("translucent purge '{}'", net.url(popular)));
  for (int count = 0; count < 10; ++count) fetch(fmt::format("/{}?size=1900K", count));

  for (HttpStream& client : clients) EXPECT_TRUE(is_whole(client.read_response(), popular));
}

TEST_F(ZeroCopy, DamageBetweenTwoHitsIsFoundEvenIfTheFileKeepsItsTime) {
  keep_on_disk();
  make_popular();
  on_file("touch -r $file time; printf '!' | dd of=$file bs=1 seek=9000000 conv=notrunc; touch -r time $file");

  EXPECT_TRUE(is_whole(fetch(), path));
  EXPECT_TRUE(eventually([&] { return damaged_objects() == 1; }));
}

TEST_F(ZeroCopy, DamageToBytesThatTheKernelHasYetToSendNeverCompletesTheBody) {
  keep_on_disk();
  make_popular();
  HttpStream client = begin_download();
  on_file("dd if=/dev/zero of=$file bs=1M count=1 conv=notrunc");

  EXPECT_LT(client.read(body.size()).size(), body.size());
  EXPECT_TRUE(is_whole(fetch(), path));
}

TEST_F(ZeroCopy, WhatLeavesTheSentBytesAloneDoesNotBreakADownload) {
  keep_on_disk();
  for (const char* change :
       {"chmod 640 $file", "rm $file", "printf '!' | dd of=$file bs=1 seek=19000000 conv=notrunc"}) {
    make_popular();
    HttpStream client = begin_download();
    on_file(change);

    EXPECT_TRUE(client.read(body.size()) == body) << change;
  }
}

/// The store is on ext4, on a loop device, whose file is served by a process that a test can stop.
struct RealDisk : ZeroCopy {
  void SetUp() override {
    if (access("/dev/loop-control", W_OK) != 0 && getenv("CI") == nullptr)
      GTEST_SKIP() << "only real root has loop devices";
    on_disk("mkdir backing served disk; mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 backing/image 200M");
    // Each process has mounts of its own, and only these reach the others.
    for (const char* place : {"served", "disk"}) {
      checked(mount("shared", net.file(place).c_str(), "tmpfs", 0, nullptr), "mount a directory");
      checked(mount(nullptr, net.file(place).c_str(), nullptr, MS_SHARED, nullptr), "share its mounts");
    }
    server.emplace(net.site().spawn(
        "cache", {"bindfs", "-f", "-o", "direct_io", net.file("backing"), net.file("served")}, net.file("bindfs.log")));
    ASSERT_TRUE(eventually([&] { return exists(net.file("served/image")); })) << read_log(net.file("bindfs.log"));
    on_disk("mount -o loop served/image disk");
    keep_on_disk();
  }

  void TearDown() override {
    if (!server) return;
    server->signal(SIGCONT);
    net.kill("cache");
    on_disk("umount disk");
  }

  std::string on_disk(std::string_view script) {
    return net.shell("cache", fmt::format("cd {}; {}", net.site().files().string(), script));
  }
  void empty_page_cache() {
    on_disk("sync -f disk; for file in disk/store/objects/*/*; do dd if=$file iflag=nocache count=0; done");
  }
  std::ptrdiff_t threads_waiting_for_disk() {
    return std::ranges::count_if(
        std::filesystem::directory_iterator{fmt::format("/proc/{}/task", net.process("cache").id())},
        [](const auto& task) { return read_log(task.path() / "stat").find(") D ") != std::string::npos; });
  }
  /// Changes a byte under the file system, which knows nothing of it.
  void rot(std::string_view file, int kibibytes_in) {
    on_disk(fmt::format(R"sh(
        place=$(filefrag -es -b1024 {0} | tr -s '.: ' ' ' | awk '$1 ~ /^[0-9]+$/ && $2 <= {1} && $3 >= {1} {{ print $4 + {1} - $2; exit }}')
        printf '!' | dd of=backing/image bs=1 seek=$((place * 1024)) conv=notrunc)sh",
                        file, kibibytes_in));
    empty_page_cache();
  }

  std::optional<Process> server;
};

TEST_F(RealDisk, BytesThatRotOnTheDiskAreFoundWhenTheyNextComeFromIt) {
  make_popular();
  const auto rot_large_file = [&] { rot("$(find disk/store/objects -size +19M)", 12'000); };

  rot_large_file();
  EXPECT_TRUE(is_whole(fetch(), path));
  EXPECT_TRUE(eventually([&] { return damaged_objects() == 1; }));

  make_popular();
  HttpStream client = begin_download();
  rot_large_file();
  EXPECT_TRUE(client.read(body.size()) == body);
  EXPECT_TRUE(eventually([&] { return damaged_objects() == 2; }));
}

TEST_F(RealDisk, WhileItStallsManyReadsWaitAndTheWorkerServesOn) {
  const auto cold_path = [](int number) { return fmt::format("/{}?size=1100K", number); };
  for (int number = 0; number < 24; ++number) fetch(cold_path(number));
  make_popular();
  fetch("/in-memory");
  HttpStream under_way = begin_download();
  empty_page_cache();
  server->signal(SIGSTOP);

  auto rest = std::async(std::launch::async, [&] { return under_way.read(body.size()); });
  std::vector<HttpStream> clients;
  clients.reserve(24);
  for (int number = 0; number < 24; ++number) clients.push_back(ask(net, get(cold_path(number))));
  EXPECT_TRUE(eventually([&] { return threads_waiting_for_disk() > 24; }));

  EXPECT_EQ(way_of(fetch("/in-memory")), "hit");
  EXPECT_TRUE(is_whole(fetch("/new?size=5M"), "/new?size=5M"));
  for (int number = 0; number < 24; ++number) EXPECT_TRUE(is_whole(clients[number].read_response(), cold_path(number)));
  server->signal(SIGCONT);
  EXPECT_TRUE(rest.get() == body);
}

/// Its memory tier is large enough for reads past the page cache.
struct ColdDisk : RealDisk {
  static std::string cold_path(int number) { return fmt::format("/{}?size=1000001", number); }

  void store_cold_bodies(int count) {
    for (int number = 0; number < count; ++number) fetch(cold_path(number));
    restart(net, "cache", "--threads 1 --memory-size 64M --cache-dir {files}/disk/store");
    empty_page_cache();
  }
  void expect_hit(int number) {
    const HttpMessage response = fetch(cold_path(number));
    EXPECT_TRUE(is_whole(response, cold_path(number)));
    EXPECT_EQ(way_of(response), "hit") << cold_path(number);
  }
};

TEST_F(ColdDisk, ABodyEntersThePageCacheOnlyWhenItComesFromTheDiskASecondTime) {
  const auto cached_bytes = [&] {
    return std::stod(on_disk("fincore -bno RES disk/store/objects/*/* | awk '{ sum += $1 } END { print sum }'"));
  };
  store_cold_bodies(80);

  // The later ones push the first ten out of memory.
  for (int number = 0; number < 80; ++number) expect_hit(number);
  EXPECT_EQ(cached_bytes(), 0);

  for (int number = 0; number < 10; ++number) expect_hit(number);
  EXPECT_GT(cached_bytes(), 5'000'000);
}

TEST_F(ColdDisk, RotIsFoundInAReadPastThePageCacheToo) {
  store_cold_bodies(1);

  rot("disk/store/objects/0/001", 500);

  EXPECT_TRUE(is_whole(fetch(cold_path(0)), cold_path(0)));
  EXPECT_TRUE(eventually([&] { return damaged_objects() == 1; }));
}

TEST_F(ColdDisk, MoreReadsThanBuffersWaitOutAStallAndHoldUpNoOtherRequest) {
  store_cold_bodies(12);
  fetch("/in-memory");
  server->signal(SIGSTOP);

  std::vector<HttpStream> clients;
  clients.reserve(12);
  for (int number = 0; number < 12; ++number) clients.push_back(ask(net, get(cold_path(number))));
  EXPECT_TRUE(eventually([&] { return threads_waiting_for_disk() >= 4; }));
  EXPECT_EQ(way_of(fetch("/in-memory")), "hit");
  server->signal(SIGCONT);

  for (int number = 0; number < 12; ++number) EXPECT_TRUE(is_whole(clients[number].read_response(), cold_path(number)));
  EXPECT_EQ(damaged_objects(), 0);
}

TEST(Accepting, AllOfAFloodOfConnectionsAreServed) {
  Testbed net{lone_cache("--threads 4")};
  ask(net, get("/file")).read_response();
  net.process("cache").signal(SIGSTOP);
  std::vector<HttpStream> clients;
  clients.reserve(400);
  while (clients.size() < 400) clients.push_back(ask(net, get("/file")));

  net.process("cache").signal(SIGCONT);

  for (HttpStream& client : clients) EXPECT_TRUE(is_whole(client.read_response(), "/file"));
  EXPECT_EQ(net.stop("cache"), 0);
}

}  // namespace
}  // namespace translucent::testbed
