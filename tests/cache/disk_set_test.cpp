// A store of several disks, which come and go.
#include <gmock/gmock.h>

#include <fstream>

#include "tests/cache/store_fixture.h"

namespace translucent::cache {
namespace {

struct SeveralDisks : StoreFixture {
  static constexpr int count = 90;

  SeveralDisks() { start({"a", "b", "c"}); }

  void start(const std::vector<std::string>& names, std::uint64_t size = 16 * mebibyte) {
    StoreSettings settings;
    for (const std::string& name : names) settings.disks.push_back({directory / name, {size}, 0});
    open(settings);
  }

  static std::string url(int number) { return fmt::format("http://a/{}", number); }
  void put_all(const std::string& body) {
    for (int number = 0; number < count; ++number) put_and_wait(url(number), body);
  }
  std::vector<int> those_with(std::string_view body) {
    std::vector<int> numbers;
    for (int number = 0; number < count; ++number) {
      if (get(url(number)) == body) numbers.push_back(number);
    }
    return numbers;
  }

  // As an unmount and a mount look to the cache.
  void take_away(const std::string& name) { rename(directory / name, directory / (name + ".away")); }
  void put_back(const std::string& name) {
    remove_all(directory / name);
    rename(directory / (name + ".away"), directory / name);
  }

  void maintain_until(const std::function<bool()>& is_done) {
    ASSERT_TRUE(testbed::eventually([&] {
      store->maintain();
      return is_done();
    }));
  }
  void wait_for(std::size_t number, DiskState state) {
    maintain_until([&] { return disk(number).state() == state; });
  }

  /// Of the objects on a disk that is away, a third is purged, a third replaced, and a third left alone.
  void change_those_that_are_missing() {
    for (const int number : lost = those_with(miss)) {
      if (number % 3 == 0) erase(url(number));
      if (number % 3 == 1) put_and_wait(url(number), "new");
    }
    EXPECT_THAT(lost.size(), testing::AllOf(testing::Gt(10), testing::Lt(55)));
  }

  void expect_no_change_undone() {
    for (int number = 0; number < count; ++number) {
      const std::string_view right = std::array<std::string_view, 3>{miss, "new", "old"}.at(number % 3);
      EXPECT_EQ(get(url(number)), std::ranges::count(lost, number) > 0 ? right : "old") << number;
    }
  }

  std::vector<int> lost;
};

TEST_F(SeveralDisks, ShareTheObjectsByTheirSize) {
  open({.disks = {{directory / "small", {16 * mebibyte}, 0}, {directory / "large", {48 * mebibyte}, 0}}});
  for (int number = 0; number < 1000; ++number) put(url(number), "");
  wait_for_writes();

  EXPECT_NEAR(disk(0).usage().objects, 250, 75);
  EXPECT_EQ(disk(0).usage().objects + disk(1).usage().objects, 1000);
}

TEST_F(SeveralDisks, APercentageIsOfTheFileSystem) {
  open({.disks = {{directory / "a", {.percent = 10}, 0}}});
  EXPECT_NEAR(disk(0).size(), std::filesystem::space(directory).capacity * 0.1, 100);
}

TEST_F(SeveralDisks, AddingSomeLosesNothingAndAMissThenAsksOnlyOne) {
  start({"one"});
  put_all("old");
  put("k", "json", head("Vary: Accept", "Accept: json"));

  start({"two", "one", "three", "four"});
  put("k", "html", head("Vary: Accept", "Accept: html"));

  EXPECT_THAT(those_with("old"), testing::SizeIs(count));
  maintain_until([&] { return store->tiers_for("http://a/unknown").size() == 1; });
  EXPECT_THAT(those_with("old"), testing::SizeIs(count));
  EXPECT_EQ(get("k", "Accept: json"), "json");
  EXPECT_THAT(awaited(store->list(Listing::first, nobody())).url_hashes, testing::SizeIs(testing::Ge(count + 1)));
}

TEST_F(SeveralDisks, WhatIsReplacedOnANewDiskLeavesTheOldOne) {
  start({"one"});
  put_all("old");
  start({"one", "two", "three"});
  put_all("new");

  start({"one"});

  EXPECT_THAT(those_with("old"), testing::IsEmpty());
}

TEST_F(SeveralDisks, OneThatGoesAndComesBackWhileTheCacheRunsUndoesNoChange) {
  put_all("old");
  take_away("b");
  wait_for(1, DiskState::missing);
  change_those_that_are_missing();
  EXPECT_FALSE(exists(directory / "b"));

  put_back("b");
  wait_for(1, DiskState::up);

  expect_no_change_undone();
  start({"a", "b", "c"});
  expect_no_change_undone();
}

TEST_F(SeveralDisks, OneThatIsMissingAtAStartUndoesNoChangeAtALaterOne) {
  put_all("old");
  store.reset();
  take_away("a");
  start({"a", "b", "c"});
  EXPECT_THAT(disk(0).reason(), testing::HasSubstr("mount its disk"));
  change_those_that_are_missing();
  start({"a", "b", "c"});
  store.reset();

  put_back("a");
  start({"a", "b", "c"});

  expect_no_change_undone();
}

TEST_F(SeveralDisks, NorDoesOneThatWasLeftOutOfTheOptionsAndReturnsUnderAnotherName) {
  put_all("old");
  start({"a", "c"});
  change_those_that_are_missing();
  store.reset();

  rename(directory / "b", directory / "elsewhere");
  start({"a", "elsewhere", "c"});

  expect_no_change_undone();
}

TEST_F(SeveralDisks, NorDoesOneThatIsMountedOverAStoreThatWasMadeInItsPlace) {
  put_all("old");
  store.reset();
  take_away("c");
  create_directory(directory / "c");
  start({"a", "b", "c"});
  change_those_that_are_missing();

  put_back("c");
  maintain_until([&] { return those_with("old").size() > count - lost.size(); });

  for (const int number : lost) EXPECT_EQ(get(url(number)), number % 3 == 2 ? "old" : miss) << number;
}

TEST_F(SeveralDisks, NorDoesAnOnlyDiskThatIsMissingWhenOthersAreAdded) {
  start({"one"});
  put_all("old");
  store.reset();
  take_away("one");
  std::ofstream{directory / "one"} << "not a directory";
  start({"one", "two"});
  erase(url(0));
  store.reset();

  put_back("one");
  start({"one", "two"});

  EXPECT_THAT(those_with(miss), testing::ElementsAre(0));
}

TEST_F(SeveralDisks, WhatADiskHasMissedIsForgottenOnceItHasCaughtUp) {
  put_all("old");
  start({"a", "c"});
  for (int number = 0; number < count; ++number) erase(url(number));
  start({"a", "b", "c"});

  maintain_until([&] {
    return std::ranges::all_of(std::filesystem::directory_iterator{directory / "a/missed"},
                               [](const auto& file) { return file.file_size() == 0; });
  });
  EXPECT_EQ(disk(1).usage().objects, 0);
  put_all("new");
  start({"a", "b", "c"});
  EXPECT_THAT(those_with("new"), testing::SizeIs(count));
}

TEST_F(SeveralDisks, OneWhoseListsCannotBeReadIsNotUsedSinceItWouldOverwriteThem) {
  store.reset();
  std::filesystem::create_symlink("nowhere", directory / "a/missed/1-2");

  start({"a", "b", "c"});

  EXPECT_THAT(disk(0).reason(), testing::HasSubstr("cannot read"));
}

TEST_F(SeveralDisks, WithNoneThatCanBeUsedTheCacheDoesNotStart) {
  Metrics other_metrics;
  const StoreSettings taken{.disks = {{directory / "a", {mebibyte}}, {directory / "b", {mebibyte}}}};
  EXPECT_THAT([&] { Store(taken, identity, other_metrics); },
              testing::ThrowsMessage<std::runtime_error>(testing::HasSubstr("another cache has it")));
}

TEST_F(SeveralDisks, EachHasACopyOfASmallFile) {
  store->disks().keep_file("groups", "text");
  start({"c"});
  EXPECT_EQ(store->disks().read_file("groups"), "text");
}

TEST(HashFilter, HasAllThatWasAddedAndFewOthers) {
  HashFilter filter;
  const auto hash = [](int number) { return hash_of(std::to_string(number)); };
  for (int number = 0; number < 1'000'000; ++number) filter.add(hash(number));

  int found = 0;
  for (int number = 0; number < 2'000'000; ++number) found += filter.has(hash(number)) ? 1 : 0;
  EXPECT_THAT(found, testing::AllOf(testing::Ge(1'000'000), testing::Le(1'000'000 + 1'000'000 / 2000)));
}

TEST(UseCounts, GrowWithTheDisk) {
  EXPECT_EQ(UseCounts::slots_for(4096 * gibibyte), 4096 * gibibyte / (16 * kibibyte));
}

}  // namespace
}  // namespace translucent::cache
