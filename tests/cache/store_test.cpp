// The tiers that evict: memory and disks.
#include <gmock/gmock.h>

#include <future>
#include <random>

#include "tests/cache/store_contract.h"

namespace translucent::cache {
namespace {

const Arrangement only_memory{"memory", 8 * mebibyte};
const Arrangement only_disk{"disk", 0, 8 * mebibyte};
const Arrangement memory_and_disk{"both", 2 * mebibyte, 8 * mebibyte};
const Arrangement three_disks{"three_disks", 0, 4 * mebibyte, 3};

struct BoundedStore : StoreContract {};

TEST_P(BoundedStore, KeepsOnlyTheLatestVariants) {
  put("k", "html", head("Vary: Accept", "Accept: html"));
  put("k", "json", head("Vary: Accept", "Accept: json"));
  for (std::size_t i = 1; i < max_variants; ++i) put("k", "", head("Vary: Accept", "Accept: " + std::to_string(i)));
  EXPECT_EQ(get("k", "Accept: html"), miss);
  EXPECT_EQ(get("k", "Accept: json"), "json");
}

TEST_P(BoundedStore, AReaderOutlastsTheRemovalOfItsObject) {
  const std::string body = pattern(2'000'000);
  put("k", body);
  const Object held = find("k").object;
  erase("k");
  EXPECT_TRUE(take_all(*held.body->open({0, body.size()})).bytes == body);
}

TEST_P(BoundedStore, AScanDoesNotFlushWhatIsPopular) {
  put("popular", "body");
  get("popular");
  for (int i = 0; i < 300; ++i) put_and_wait("scan" + std::to_string(i), pattern(100'000));

  EXPECT_LE(bytes_on_disk(), GetParam().disk * GetParam().disk_count);
  EXPECT_EQ(get("popular"), "body");
  EXPECT_EQ(get("scan0"), miss);
  EXPECT_LE(store->memory().used(), GetParam().memory);
}

TEST_P(BoundedStore, RefusesWhatIsLargerThanItself) {
  EXPECT_FALSE(store->begin("k", head(), 9 * mebibyte, nobody()));

  const auto growing = store->begin("k", head(), std::nullopt, nobody());
  for (int i = 0; i < 9; ++i) growing->append(chunk(pattern(mebibyte)));
  EXPECT_TRUE(testbed::eventually([&] { return growing->has_failed(); }));
  growing->commit();
  EXPECT_EQ(get("k"), miss);
}

TEST_P(BoundedStore, ThreadsThatChangeAndReadAtOnceGetOnlyRightBodies) {
  const auto body_of = [](unsigned number) { return std::to_string(number) + pattern(number * 1000); };
  const auto work = [&](unsigned seed) {
    std::minstd_rand random{seed};
    for (int step = 0; step < 300; ++step) {
      const unsigned number = random() % 200;
      const std::string key = std::to_string(number);
      const std::string body = body_of(number);
      if (step % 10 == 0) store->erase(key, nobody());
      if (const auto write = step % 2 == 0 ? store->begin(key, head(), body.size(), nobody()) : nullptr) {
        write->append(chunk(body));
        write->commit();
      }
      if (const std::string got = get(key); got != miss && got != body) return false;
    }
    return true;
  };
  std::vector<std::future<bool>> threads;
  for (unsigned seed = 1; seed <= 6; ++seed) threads.push_back(std::async(std::launch::async, work, seed));
  for (auto& thread : threads) EXPECT_TRUE(thread.get());

  for (unsigned number = 0; number < 200; ++number) erase(std::to_string(number));
  EXPECT_EQ(store->memory().object_count(), 0);
  EXPECT_TRUE(testbed::eventually([&] { return store->memory().used() == 0; }));
}

INSTANTIATE_TEST_SUITE_P(Every, BoundedStore, testing::Values(only_memory, only_disk, memory_and_disk, three_disks),
                         name_of_arrangement);

/// A store that is five sixths full of objects that have been used again.
struct PopularSet : StoreContract {
  void fill(std::uint64_t size) {
    const bool is_on_disk = GetParam().disk > 0;
    open(is_on_disk ? 0 : size, is_on_disk ? size : 0);
    for (; count * body.size() < size * 5 / 6; ++count) {
      put_and_wait(std::to_string(count), body);
      find(std::to_string(count));
    }
  }

  double share_left() {
    std::size_t left = 0;
    for (std::size_t number = 0; number < count; ++number) left += find(std::to_string(number)).object ? 1 : 0;
    return static_cast<double>(left) / static_cast<double>(count);
  }

  std::vector<std::unique_ptr<StoreWrite>> begin_downloads(int how_many, std::uint64_t length) {
    std::vector<std::unique_ptr<StoreWrite>> downloads;
    for (int i = 0; i < how_many; ++i) {
      auto download = store->begin("new" + std::to_string(i), head(), length, nobody());
      if (download) downloads.push_back(std::move(download));
    }
    return downloads;
  }

  /// One that has failed is dropped, as by its fetch.
  void append_to_each(std::vector<std::unique_ptr<StoreWrite>>& downloads, std::size_t size) {
    for (auto& download : downloads) {
      download->append(chunk(body.substr(0, size)));
      if (download->has_failed()) download.reset();
    }
    wait_for_writes();
    std::erase_if(downloads, [](const auto& download) { return !download || download->has_failed(); });
  }

  const std::string body = pattern(256 * kibibyte);
  std::size_t count = 0;
};

TEST_P(PopularSet, SlowDownloadsTakeOnlyTheRoomThatTheyHaveFilled) {
  fill(256 * mebibyte);

  auto downloads = begin_downloads(70, 7 * mebibyte / 2 + (GetParam().disk > 0 ? 100 * mebibyte : 0));
  append_to_each(downloads, 150'000);

  EXPECT_THAT(downloads, testing::SizeIs(70));
  EXPECT_EQ(share_left(), 1);
}

TEST_P(PopularSet, SurvivesMoreDownloadsAtOnceThanTheStoreHolds) {
  fill(64 * mebibyte);

  auto downloads = begin_downloads(100, 2 * mebibyte);
  for (int round = 0; round < 8; ++round) append_to_each(downloads, body.size());
  for (const auto& download : downloads) download->commit();

  EXPECT_THAT(downloads, testing::Not(testing::IsEmpty()));
  EXPECT_GE(share_left(), 0.95);
}

TEST_P(PopularSet, LargeDownloadsThatFoundNoRoomTogetherGetItTheNextTime) {
  fill(64 * mebibyte);
  const auto download_together = [&] {
    auto downloads = begin_downloads(2, 12 * mebibyte);
    for (int round = 0; round < 48; ++round) append_to_each(downloads, body.size());
    return downloads.size();
  };

  EXPECT_LT(download_together(), 2);
  EXPECT_TRUE(download_together() == 2 || download_together() == 2);
}

INSTANTIATE_TEST_SUITE_P(Every, PopularSet, testing::Values(only_memory, only_disk), name_of_arrangement);

TEST(MemoryStore, AnErasedBodyCountsUntilItsReaderLetsGo) {
  MemoryStore store{mebibyte};
  const auto begin = [&](const std::string& key) { return store.begin(key, head(), 400'000, nobody()); };
  begin("k")->commit();
  Object held = store.find("k", {}).object;
  store.erase(hashes_of("k"));
  auto other = begin("other");

  EXPECT_FALSE(begin("third"));
  held = {};
  EXPECT_TRUE(begin("third"));
  other.reset();
  EXPECT_EQ(store.used(), 0);
}

}  // namespace

INSTANTIATE_TEST_SUITE_P(Every, StoreContract, testing::Values(only_memory, only_disk, memory_and_disk, three_disks),
                         name_of_arrangement);

}  // namespace translucent::cache
