// A cache with three disks, of which the second is in trouble. Each is a file system of its own.
#include <sys/mount.h>

#include <csignal>

#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

struct ThreeDisks : testing::Test {
  static constexpr int count = 45;

  ThreeDisks() {
    // Each process has mounts of its own, and only those below this reach the others.
    create_directory(root);
    checked(mount("shared", root.c_str(), "tmpfs", 0, nullptr), "mount a directory");
    checked(mount(nullptr, root.c_str(), nullptr, MS_SHARED, nullptr), "share its mounts");
    shell("mkdir 1 2 3 real; for disk in 1 real 3; do mount -t tmpfs -o size=32m disk $disk; done");
  }

  std::string shell(std::string_view script) const {
    return net.shell("cache", fmt::format("cd {}; {}", root.string(), script));
  }
  void mount_second() const { shell("mount --bind real 2"); }

  void start_and_fill() {
    restart(
        net, "cache",
        fmt::format(
            "--memory-size 0 --disk-size 80% --cache-dir {0}/1/store --cache-dir {0}/2/store --cache-dir {0}/3/store",
            root.string()));
    for (int number = 0; number < count; ++number) fetch(number);
    ASSERT_THAT(missing(), IsEmpty());
    on_second = std::stoul(shell("find real/store/objects -type f | wc -l"));
    ASSERT_GT(on_second, 3);
  }

  static std::string path(int number) { return fmt::format("/{}", number); }
  HttpMessage fetch(int number, std::string_view fields = "") const {
    return ask(net, get(path(number), fields)).read_response();
  }
  HttpMessage stored(int number) const { return fetch(number, "Cache-Control: only-if-cached\r\n"); }
  std::vector<int> missing() const {
    std::vector<int> numbers;
    for (int number = 0; number < count; ++number) {
      if (stored(number).status != 200) numbers.push_back(number);
    }
    return numbers;
  }
  int purge(int number) const {
    return net.curl("cache", {"--proxy", "127.0.0.1:3128", "--request", "PURGE", net.url(path(number))}).status;
  }

  void expect_named_as(std::string_view state) const {
    EXPECT_TRUE(net.comes_to_log("cache", fmt::format("the disk {} is {}: ", second, state)));
    EXPECT_THAT(net.shell("cache", "translucent status"), testing::ContainsRegex(fmt::format("{} +{}", second, state)));
    EXPECT_EQ(net.metric("cache", fmt::format(R"(translucent_cache_dir_up{{dir="{}"}})", second)), 0);
    EXPECT_EQ(net.metric("cache", fmt::format(R"(translucent_cache_dir_up{{dir="{}/1/store"}})", root.string())), 1);
  }

  void expect_new_objects_to_be_stored() const {
    for (int number = count; number < 2 * count; ++number) {
      EXPECT_TRUE(is_whole(fetch(number), path(number)));
      EXPECT_EQ(stored(number).status, 200) << number;
    }
  }

  /// A third of all objects is purged, and a third replaced.
  void change_objects() {
    for (int number = 0; number < count; number += 3) {
      EXPECT_LT(purge(number), 500) << number;
      net.origin().reply(path(number + 1), "200 OK\r\nCache-Control: max-age=600", "new");
      EXPECT_EQ(fetch(number + 1, "Cache-Control: no-cache\r\n").body, "new");
    }
  }

  /// What was replaced in the last second before a kill is safe only once a purge has been kept for the disk.
  void purge_again() const {
    for (int number = 0; number < count; number += 3) purge(number);
  }

  void expect_back_with_no_change_undone(bool has_lost_writes = false) const {
    EXPECT_TRUE(eventually(
        [&] { return net.metric("cache", fmt::format(R"(translucent_cache_dir_up{{dir="{}"}})", second)) == 1; }));
    for (int number = 0; number < count; number += 3) {
      EXPECT_EQ(stored(number).status, 504) << number;
      const HttpMessage replaced = stored(number + 1);
      EXPECT_TRUE(replaced.body == "new" || (has_lost_writes && replaced.status == 504)) << number + 1;
      EXPECT_TRUE(is_whole(stored(number + 2), path(number + 2)));
    }
  }

  Testbed net{lone_cache()};
  const std::filesystem::path root = net.file("disks");
  const std::string second = root / "2/store";
  std::size_t on_second = 0;
};

TEST_F(ThreeDisks, OneThatIsUnmountedCostsOnlyItsOwnObjects) {
  mount_second();
  start_and_fill();

  shell("umount --lazy 2");

  expect_named_as("missing");
  EXPECT_THAT(missing(), SizeIs(on_second));
  expect_new_objects_to_be_stored();
  change_objects();
  EXPECT_EQ(shell("ls 2"), "");
  const Outcome by_pattern = net.run("cache", {"translucent", "purge", "--pattern", "nothing"});
  EXPECT_EQ(by_pattern.exit_code, 1);
  EXPECT_THAT(by_pattern.err, HasSubstr(second + " cannot be listed"));

  mount_second();
  expect_back_with_no_change_undone();
  EXPECT_TRUE(net.comes_to_log("cache", second + " is up again"));
}

TEST_F(ThreeDisks, OneThatIsMissingAtTheStartIsKeptUpWithThroughAKill) {
  mount_second();
  start_and_fill();
  net.stop("cache");
  shell("umount 2");
  net.start("cache");

  expect_named_as("missing");
  change_objects();
  purge_again();
  net.kill("cache");

  mount_second();
  net.start("cache");
  expect_back_with_no_change_undone();
}

TEST_F(ThreeDisks, OneThatIsFullStillServesAndTheOthersStoreInItsPlace) {
  mount_second();
  start_and_fill();

  shell("cat /dev/zero >2/filler 2>/dev/null || true");
  for (int number = 1000; number < 1000 + count; ++number) EXPECT_TRUE(is_whole(fetch(number), path(number)));

  expect_named_as("full");
  EXPECT_THAT(missing(), IsEmpty());
  expect_new_objects_to_be_stored();
  change_objects();
  shell("rm 2/filler");
  expect_back_with_no_change_undone();
}

/// The second disk is served by a process that a test can stop.
struct ThreeDisksWithFuse : ThreeDisks {
  void SetUp() override {
    if (access("/dev/fuse", W_OK) != 0 && getenv("CI") == nullptr) GTEST_SKIP() << "this user may not use /dev/fuse";
    serve_second();
    start_and_fill();
  }

  void TearDown() override {
    if (server) server->signal(SIGCONT);
  }

  void serve_second() {
    server.emplace(net.site().spawn(
        "cache", {"bindfs", "-f", "-o", "direct_io,attr_timeout=0,entry_timeout=0", root / "real", root / "2"},
        net.file("bindfs.log")));
    ASSERT_TRUE(eventually([&] { return shell("stat -f -c %T 2").starts_with("fuse"); }))
        << read_log(net.file("bindfs.log"));
  }

  std::optional<Process> server;
};

TEST_F(ThreeDisksWithFuse, OneThatStallsCostsOnlyItsOwnObjects) {
  server->signal(SIGSTOP);

  expect_named_as("stalled");
  EXPECT_THAT(missing(), SizeIs(on_second));
  expect_new_objects_to_be_stored();
  change_objects();

  server->signal(SIGCONT);
  expect_back_with_no_change_undone();
}

TEST_F(ThreeDisksWithFuse, PurgesThatRunIntoAStallSucceedAndOutlastAKill) {
  server->signal(SIGSTOP);

  change_objects();
  expect_named_as("stalled");
  purge_again();
  net.process("cache").signal(SIGKILL);
  server->signal(SIGCONT);
  net.kill("cache");

  net.start("cache");
  expect_back_with_no_change_undone(true);
}

TEST_F(ThreeDisksWithFuse, OneThatStallsAtTheStartDoesNotKeepTheCacheFromStarting) {
  net.stop("cache");
  server->signal(SIGSTOP);
  net.start("cache");

  expect_named_as("stalled");
  EXPECT_THAT(missing(), SizeIs(on_second));
  change_objects();

  server->signal(SIGCONT);
  expect_back_with_no_change_undone();
}

TEST_F(ThreeDisksWithFuse, OneThatStallsDoesNotKeepTheOthersFromAStop) {
  server->signal(SIGSTOP);
  expect_named_as("stalled");

  net.process("cache").signal(SIGTERM);

  EXPECT_TRUE(net.comes_to_log("cache", "stopping without the disk " + second));
  EXPECT_EQ(shell("ls 1/store/totals 3/store/totals; flock --nonblock 3/store true"),
            "1/store/totals\n3/store/totals\n");
  server->signal(SIGCONT);
  EXPECT_EQ(net.stop("cache"), 0);
}

TEST_F(ThreeDisksWithFuse, OneThatFailsEveryCallIsUsedAgainWhenItIsMountedAgain) {
  server.reset();

  expect_named_as("missing");
  EXPECT_THAT(missing(), SizeIs(on_second));
  change_objects();

  shell("umount --lazy 2");
  serve_second();
  expect_back_with_no_change_undone();
}

TEST_F(ThreeDisksWithFuse, OneThatRefusesWritesIsFailingAndStillServes) {
  // Not even root can make a file in something that is no directory.
  shell("rm -r real/store/incoming; touch real/store/incoming");
  for (int number = 1000; number < 1000 + count; ++number) EXPECT_TRUE(is_whole(fetch(number), path(number)));

  expect_named_as("failing");
  EXPECT_THAT(missing(), IsEmpty());
  expect_new_objects_to_be_stored();
  change_objects();

  shell("rm real/store/incoming");
  expect_back_with_no_change_undone();
}

}  // namespace
}  // namespace translucent::testbed
