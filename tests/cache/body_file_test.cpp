// Bodies on disk and in pages, and what may be sent from them with no copy.
#include "cache/store/disk/body_file.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/uio.h>

#include <latch>
#include <random>

#include "cache/body/pages.h"
#include "common/error.h"
#include "common/units.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

TEST(BodyFile, AReadThatTheDiskNeverAnswersIsLostSoThatUpstreamCanGiveTheRest) {
  MemoryStore memory{0};
  JobQueue hung_disk{0};
  const auto first_poll = [&](Duration timeout) {
    const auto body = std::make_shared<BodyFile>(1, hung_disk, memory, timeout);
    body->attach({}, 1000);
    std::vector<std::string_view> pieces;
    return body->open({0, 1000})->poll(pieces, nobody());
  };
  EXPECT_EQ(first_poll(1h), Flow::waiting);
  EXPECT_EQ(first_poll(0s), Flow::lost);
}

TEST(BodyFile, AnyRangeReadsBackWhileItIsWrittenAndAfterwardsInEveryLayout) {
  constexpr std::uint64_t block = BodyFile::block_size;
  std::mt19937_64 random{97'662};
  std::string all(10 * block, '\0');
  std::ranges::generate(all, [&] { return static_cast<char>(random()); });
  MemoryStore memory{0};
  JobQueue readers{1};

  for (int round = 0; round < 200; ++round) {
    const BodyLayout layout{1 + random() % 4};
    const auto body = std::string_view{all}.substr(0, round % 2 == 0 ? random() % all.size() : random() % 10 * block);
    const Descriptor file{checked(open(testing::TempDir().c_str(), O_TMPFILE | O_RDWR, 0600), "make a file")};
    const auto open_body = [&](std::uint64_t size) {
      auto opened = std::make_shared<BodyFile>(round, readers, memory, 10s, layout);
      opened->attach(Descriptor{dup(file.get())}, size);
      return opened;
    };
    const auto reads_back = [&](const BodyFile& from) {
      const std::uint64_t start = random() % (from.size() + 1);
      const std::uint64_t size = random() % (from.size() - start + 1);
      const Chunk bytes = from.read({start, start + size});
      return bytes && *bytes == body.substr(start, size);
    };

    const auto written = open_body(0);
    for (bool is_last = false; !is_last;) {
      const std::uint64_t step = (1 + random() % 5) * block;
      const auto bytes = body.substr(written->size(), step);
      const std::size_t cut = random() % (bytes.size() + 1);
      is_last = bytes.size() < step;
      ASSERT_TRUE(written->append(std::array{bytes.substr(0, cut), bytes.substr(cut)}, is_last));
      ASSERT_TRUE(reads_back(*written)) << "round " << round;
    }
    ASSERT_EQ(lseek(file.get(), 0, SEEK_END), BodyLayout::file_size_for(body.size()));
    ASSERT_TRUE(reads_back(*open_body(body.size()))) << "round " << round;

    if (body.empty()) continue;
    const auto place = static_cast<off_t>(random() % BodyLayout::file_size_for(body.size()));
    char byte = 0;
    ASSERT_EQ(pread(file.get(), &byte, 1, place), 1);
    ASSERT_EQ(pwrite(file.get(), &++byte, 1, place), 1);
    ASSERT_FALSE(open_body(body.size())->read({0, body.size()})) << "round " << round;
  }
}

TEST(BodyFile, AColdBodyOfAnySizeIsReadWholeUnlessAByteIsWrongOrMissing) {
  std::mt19937_64 random{97'662};
  std::string all(mebibyte, '\0');
  std::ranges::generate(all, [&] { return static_cast<char>(random()); });
  MemoryStore memory{64 * mebibyte};
  JobQueue readers{1};

  // The checksums begin at, just before and just after the edge of a sector.
  for (const std::size_t size : {256 * kibibyte, 300 * kibibyte - 1, 300 * kibibyte + 1, mebibyte - 100, mebibyte}) {
    const Descriptor file{checked(open(testing::TempDir().c_str(), O_TMPFILE | O_RDWR, 0600), "make a file")};
    const auto body = std::make_shared<BodyFile>(size, readers, memory);
    body->attach(Descriptor{dup(file.get())}, 0);
    const auto bytes = std::string_view{all}.substr(0, size);
    ASSERT_TRUE(body->append({&bytes, 1}, true));
    const auto read_cold = [&] {
      fdatasync(file.get());
      posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
      DirectReader direct{memory};
      std::string read(size, '\0');
      return body->read_all(read, direct) ? read : "refused";
    };
    const auto flip = [&](off_t place) {
      char byte = 0;
      return pread(file.get(), &byte, 1, place) == 1 && pwrite(file.get(), &(byte ^= 1), 1, place) == 1;
    };

    EXPECT_TRUE(read_cold() == bytes) << size;
    const auto end = static_cast<off_t>(BodyLayout::file_size_for(size));
    for (const off_t place : {off_t{0}, static_cast<off_t>(size) - 1, end - 1}) {
      ASSERT_TRUE(flip(place));
      EXPECT_TRUE(read_cold() == "refused") << size << " at " << place;
      ASSERT_TRUE(flip(place));
    }
    ASSERT_EQ(ftruncate(file.get(), end - 1), 0);
    EXPECT_TRUE(read_cold() == "refused") << size;
  }
}

TEST(RecentReads, NoticesMostOfACycleThatFitsThePageCacheAndLittleOfOneThatIsTenTimesAsLarge) {
  const auto share_noticed = [](std::size_t bodies_of_a_mebibyte) {
    RecentReads recent{8 * gibibyte};
    std::mt19937_64 random{97'662};
    std::vector<std::uint64_t> ids(bodies_of_a_mebibyte);
    std::ranges::generate(ids, random);
    const auto read_each = [&] {
      return std::ranges::count_if(ids, [&](std::uint64_t id) { return !recent.add(id); });
    };
    EXPECT_LE(read_each(), 5);
    return static_cast<double>(read_each()) / static_cast<double>(ids.size());
  };
  EXPECT_GT(share_noticed(4096), 0.75);
  EXPECT_LT(share_noticed(81'920), 0.01);
}

TEST(CheckedRange, GrowsWithReadsShrinksWithLostPagesAndLapses) {
  const Instant now = Clock::now();
  CheckedRange range{{}};
  EXPECT_EQ(range.reach_from(0, now), 0);

  range.add({100, 200}, now);
  range.add({200, 300}, now + 30s);
  range.add({400, 450}, now + 30s);
  EXPECT_EQ(range.reach_from(99, now), 99);
  EXPECT_EQ(range.reach_from(100, now + 59s), 300);
  EXPECT_EQ(range.reach_from(400, now + 30s), 400);
  EXPECT_EQ(range.reach_from(250, now + 61s), 250);

  range.forget_from(150);
  EXPECT_EQ(range.reach_from(100, now), 150);
  range.forget_from(0);
  EXPECT_EQ(range.reach_from(100, now), 100);
}

TEST(FileStamp, ShowsEveryChangeButARemovalAndDistrustsOneThatIsTooNew) {
  const WallTime then = WallTime{1000s + 5ms};
  const FileStamp stamp{7, 100, then, then};
  EXPECT_TRUE(stamp.is_same_as({7, 100, then, std::nullopt}));
  for (const FileStamp& other : {FileStamp{8, 100, then, then},
                                 {7, 99, then, then},
                                 {7, 100, then + 1ms, std::nullopt},
                                 {7, 100, then, then + 1ms}}) {
    EXPECT_FALSE(stamp.is_same_as(other));
  }

  EXPECT_FALSE(stamp.would_show_a_write(then + 19ms));
  EXPECT_TRUE(stamp.would_show_a_write(then + 21ms));
  EXPECT_FALSE((FileStamp{7, 100, then, WallTime{1000s}}.would_show_a_write(then + 1s)));
}

TEST(Pages, WhatTheKernelStillHoldsIsNeverFilledWithOtherBytes) {
  for (const std::size_t size : {64 * kibibyte, 3 * mebibyte}) {
    std::array<int, 2> ends{};
    checked(pipe(ends.data()), "make a pipe");
    const Descriptor from{ends[0]};
    const Descriptor to{ends[1]};
    std::optional<Pages> pages{std::in_place, size};
    std::ranges::fill(pages->bytes(), 'a');
    const iovec lent{const_cast<char*>(pages->lend()), 4096};
    ASSERT_EQ(vmsplice(to.get(), &lent, 1, 0), 4096);

    for (int count = 0; count < 10; ++count) std::ranges::fill(pages.emplace(size).bytes(), 'b');

    std::string held(4096, '\0');
    ASSERT_EQ(read(from.get(), held.data(), held.size()), 4096);
    EXPECT_TRUE(held == std::string(4096, 'a'));
  }
}

TEST(JobQueue, StartsAThreadForEachJobThatWaits) {
  std::atomic<int> waiting = 0;
  std::latch disk{1};
  JobQueue queue{40};
  for (int count = 0; count < 50; ++count) {
    queue.post([&](std::size_t) {
      ++waiting;
      disk.wait();
    });
  }
  EXPECT_TRUE(testbed::eventually([&] { return waiting == 40; }));
  EXPECT_EQ(queue.backlog(), 10);

  disk.count_down();
  queue.finish();
  EXPECT_EQ(waiting, 50);
}

}  // namespace
}  // namespace translucent::cache
