#include "cache/store/disk/disk_store.h"

#include <gmock/gmock.h>
#include <xxhash.h>

#include <barrier>
#include <fstream>
#include <future>
#include <random>

#include "cache/store/disk/saved_totals.h"
#include "common/config/config_text.h"
#include "tests/cache/store_fixture.h"

namespace translucent::cache {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

struct Disk : StoreFixture {
  Disk() { reopen(); }

  void reopen(std::uint64_t size = 16 * mebibyte) { open(0, size); }

  std::string refusal() {
    try {
      Metrics other_metrics;
      const Store second{{0, {{directory, {mebibyte}}}}, identity, other_metrics};
      return "";
    } catch (const std::exception& failure) {
      return failure.what();
    }
  }

  std::vector<fs::path> files() const {
    // A store that has just started is removing its trash, which would vanish under the walk.
    const auto is_trash = [](const fs::path& path) {
      return path.filename().string().starts_with("translucent-trash");
    };
    EXPECT_TRUE(!store ||
                testbed::eventually([&] { return std::none_of(fs::directory_iterator{directory}, {}, is_trash); }));
    std::vector<fs::path> all;
    for (const auto& entry : fs::recursive_directory_iterator{directory}) {
      if (entry.is_regular_file()) all.push_back(entry.path());
    }
    std::ranges::sort(all);
    return all;
  }

  bool has_on_disk(std::string_view text) const {
    return std::ranges::any_of(
        files(), [&](const fs::path& file) { return read_small_file(file)->find(text) != std::string::npos; });
  }

  std::vector<std::string> keys_listed_on_disk() {
    wait_for_writes();
    std::vector<std::string> keys;
    for (const auto& item : listed(TierKind::disk)) keys.push_back(item.key);
    return keys;
  }
};

TEST_F(Disk, AllOfAResponseSurvivesARestart) {
  const auto written = head("Cache-Control: max-age=60, must-revalidate\nAge: 5\nVary: Accept\nX: \xff", "Accept: a");
  put("k", "body", written);
  put("erased", "body");
  erase("erased");

  reopen();

  const auto read = find("k", "Accept: a").object.head;
  ASSERT_TRUE(read);
  EXPECT_EQ(read->wire, written->wire);
  EXPECT_EQ(read->directives, written->directives);
  EXPECT_EQ(read->freshness.remaining(start), 55s);
  EXPECT_EQ(get("k", "Accept: b"), miss);
  EXPECT_EQ(get("erased"), miss);
}

TEST_F(Disk, ASecondProcessAndALaterFormatAreRefusedAndNothingIsLost) {
  put("k", "body");
  EXPECT_THAT(refusal(), HasSubstr("another cache has it"));
  store.reset();

  const std::string format = *read_small_file(directory / "format");
  std::ofstream{directory / "format"} << fmt::format("translucent-cache store 4 {:08x}\n",
                                                     XXH32("translucent-cache store 4", 25, 0));
  EXPECT_THAT(refusal(), HasSubstr("it has store format 4, and this release reads 3"));

  std::ofstream{directory / "format"} << format;
  reopen();
  EXPECT_EQ(get("k"), "body");
}

TEST_F(Disk, SomeoneElsesDirectoryIsLeftAlone) {
  store.reset();
  fs::remove_all(directory);
  fs::create_directories(directory / "objects/precious");

  EXPECT_THAT(refusal(), HasSubstr("not a cache's"));
  EXPECT_TRUE(fs::exists(directory / "objects/precious"));
}

TEST_F(Disk, WritersThatMissTheSameFolderAllGetTheirFile) {
  store.reset();
  StoreDirectory files{directory};
  files.open(false);
  constexpr int writer_count = 4;
  std::barrier together{writer_count, [&]() noexcept { fs::remove_all(directory / "incoming"); }};
  const auto count_refusals = [&](std::uint64_t body_id) {
    int refusals = 0;
    for (int round = 0; round < 500; ++round) {
      together.arrive_and_wait();
      if (!files.create_incoming(body_id)) ++refusals;
    }
    return refusals;
  };

  std::vector<std::future<int>> writers;
  writers.reserve(writer_count);
  for (int id = 0; id < writer_count; ++id) writers.push_back(std::async(std::launch::async, count_refusals, id));

  for (auto& writer : writers) EXPECT_EQ(writer.get(), 0);
}

TEST_F(Disk, OneObjectMayTakeNearlyAllOfIt) {
  const std::string body = pattern(15 * mebibyte);
  put("k", body);
  EXPECT_TRUE(get("k") == body);
}

TEST_F(Disk, ALargeBodyKeepsNoRoomBeyondItsEnd) {
  const std::string body = pattern(5 * mebibyte + 1);
  put("k", body);
  EXPECT_LT(bytes_on_disk(), body.size() + mebibyte / 2);
  EXPECT_TRUE(get("k") == body);
}

TEST_F(Disk, ShrinksToALoweredSize) {
  for (int i = 0; i < 100; ++i) put(std::to_string(i), pattern(100'000));
  reopen(2 * mebibyte);
  EXPECT_LE(bytes_on_disk(), 2 * mebibyte);
  EXPECT_NE(get("99"), miss);
}

TEST_F(Disk, WhatIsPopularSurvivesARestartAndThenAScan) {
  for (int i = 0; i < 50; ++i) {
    put_and_wait(std::to_string(i), pattern(100'000));
    get(std::to_string(i));
  }
  reopen(200 * mebibyte);  // Its table of counts has another size.
  reopen();

  for (int i = 0; i < 400; ++i) put_and_wait("scan" + std::to_string(i), pattern(100'000));

  for (int i = 0; i < 50; ++i) EXPECT_NE(get(std::to_string(i)), miss) << i;
}

TEST_F(Disk, AStopLeavesTheTotalsWhichHoldUntilTheIndexChanges) {
  const auto saved_count = [this] {
    StoreDirectory files{directory};
    files.open(false);
    return saved_totals(files).value_or(Index::Totals{}).count;
  };
  for (const char* key : {"a", "b"}) put(key, "body");
  store.reset();
  EXPECT_EQ(saved_count(), 2);

  Index{directory / "index.sqlite", mebibyte}.remove(1);

  EXPECT_EQ(saved_count(), 0);
  reopen();
  wait_for_writes();
  EXPECT_EQ(disk().usage().objects, 1);
}

TEST_F(Disk, ADirectoryThatIsRemovedIsMadeAnew) {
  put_and_wait("old", "body");
  fs::remove_all(directory);

  EXPECT_TRUE(testbed::eventually([&] {
    store->maintain();
    return exists(directory / "index.sqlite");
  }));

  put("new", "body");
  reopen();
  EXPECT_EQ(get("new"), "body");
}

TEST_F(Disk, OneBodyMayBeOnItsWayTwiceAtOnce) {
  const auto shared_head = head();
  const std::string body = pattern(200'000);
  const auto dropped = store->begin("k", shared_head, body.size(), nobody());
  dropped->append(chunk(body));
  ASSERT_TRUE(testbed::eventually([&] { return dropped->body()->size() > 0; }));

  put("k", body, shared_head);

  EXPECT_TRUE(get("k") == body);
}

TEST_F(Disk, ManySmallObjectsKeepToTheSizeToo) {
  reopen(2 * mebibyte);
  for (int i = 0; i < 2000; ++i) put(std::to_string(i), i % 2 == 0 ? "" : "x");
  EXPECT_LE(bytes_on_disk(), 2 * mebibyte);
}

TEST_F(Disk, ALargerVersionOnDiskOustsTheSmallOneFromMemory) {
  open(mebibyte, 16 * mebibyte);
  put("k", "small");
  put("k", pattern(mebibyte));
  EXPECT_EQ(get("k").size(), mebibyte);
}

TEST_F(Disk, FilesThatSwapPlacesAreNotServed) {
  put("a", "body of a");
  put("b", "body of b");
  store.reset();
  fs::rename(directory / "objects/0/001", directory / "swap");
  fs::rename(directory / "objects/0/002", directory / "objects/0/001");

  reopen();

  EXPECT_EQ(get("a"), miss);
}

TEST_F(Disk, NoDamageYieldsAWrongBodyOrStopsItStoring) {
  std::mt19937 random{97'662};
  const auto body_of = [](int number) {
    return std::to_string(number) + pattern(number == 0 ? 1'200'000 : number * 300);
  };
  for (int round = 0; round < 60; ++round) {
    for (int number = 0; number < 20; ++number) put(std::to_string(number), body_of(number));
    store.reset();

    const fs::path victim = round % 2 == 0 ? directory / "index.sqlite" : files().at(random() % files().size());
    std::string bytes = *read_small_file(victim);
    const std::size_t place = random() % bytes.size();
    if (round % 3 == 0) bytes.resize(place);
    if (round % 3 == 1) std::fill_n(bytes.begin() + place, std::min<std::size_t>(4096, bytes.size() - place), 0);
    for (int flips = 0; round % 3 == 2 && flips < 20; ++flips) bytes[random() % bytes.size()] ^= 1 << random() % 8;
    std::ofstream{victim} << bytes;

    reopen();
    for (int number = 0; number < 20; ++number) {
      const std::string key = std::to_string(number);
      const std::string got = get(key);
      ASSERT_TRUE(got == miss || got == body_of(number)) << "round " << round << ", " << victim;
      // Damage to the index may show only when it is written to, and that one write is lost with it.
      if (got == miss) put(key, body_of(number));
      if (get(key) == miss) put(key, body_of(number));
      ASSERT_TRUE(get(key) == body_of(number)) << "round " << round << ", " << victim;
    }
  }
}

TEST_F(Disk, ADamagedPageOfTheIndexCostsOnlyTheRowsOnIt) {
  for (int i = 0; i < 200; ++i) put(fmt::format("http://a/{}/", i), "body");
  store.reset();
  const std::size_t page = read_small_file(directory / "index.sqlite")->rfind("http://a/100/") / 4096;
  std::fstream{directory / "index.sqlite"}.seekp(static_cast<std::streamoff>(page * 4096)) << std::string(4096, '!');

  reopen();
  EXPECT_EQ(get("http://a/100/"), miss);
  wait_for_writes();

  std::size_t served = 0;
  for (int i = 0; i < 200; ++i) served += get(fmt::format("http://a/{}/", i)) == "body" ? 1 : 0;
  EXPECT_GT(served, 150);
  EXPECT_EQ(disk().usage().objects, served);
  EXPECT_EQ(std::distance(fs::directory_iterator{directory / "objects/0"}, {}), served);
}

TEST_F(Disk, NoQueryReachesItAndAllIsServedAsItWas) {
  const std::string url = "http://a/file?token=secret";
  const std::vector keys{url,           slice_key(url, 1), private_key(url),
                         name_key(url), partial_key(url),  std::string{"http://a/plain"}};
  const auto linking = response("Location: /b?secret\nContent-Location: /c?secret\nLink: </d?secret>\nAge: 1");
  for (const std::string& key : keys) put(key, "body", Head::make(linking, identity, {random_id(), false, {}, url}));
  const Object plain = find("http://a/plain").object;
  store->update("http://a/plain", plain);
  EXPECT_FALSE(store->begin("http://a/moved", head_of(301, "Location: /b?secret"), 15, nobody()));
  wait_for_writes();
  EXPECT_FALSE(has_on_disk("secret"));

  reopen();

  for (const std::string& key : keys) {
    ASSERT_EQ(get(key), "body") << key;
    EXPECT_EQ(find(key).object.head->head.fields, linking.head.fields);
    EXPECT_EQ(find(key).object.head->provenance.url, "http://a/file");
  }
  EXPECT_EQ(get("http://a/file?token=other"), miss);
  EXPECT_THAT(awaited(store->list(Listing::first, nobody())).url_hashes, testing::Contains(hash_of(url)));
}

TEST_F(Disk, ACredentialThatAResponseVariesByIsHashedWithTheStoresOwnSalt) {
  const auto alices = [] { return head("Cache-Control: public\nVary: Authorization", "Authorization: alice"); };
  put("k", "old", alices());
  put("k", "new", alices());
  reopen();

  EXPECT_FALSE(has_on_disk(alices()->variant.key()));
  EXPECT_EQ(get("k", "Authorization: alice"), "new");
  EXPECT_EQ(find("k", "Authorization: alice").object.head->variant.key(), alices()->variant.key());
  EXPECT_EQ(get("k", "Authorization: bob"), miss);
  EXPECT_THAT(keys_listed_on_disk(), testing::SizeIs(1));

  fs::remove(directory / "salt");
  reopen();
  EXPECT_EQ(get("k", "Authorization: alice"), miss);
}

TEST_F(Disk, TheListedFormOfAQueryErasesItsUrlInBothTiersButFetchesNothing) {
  for (const std::string key : {"http://a/?1", "http://a/?2 3"}) {
    const std::string url{url_in(key)};
    put(key, "body");
    open(mebibyte, 16 * mebibyte);
    const std::string shown{url_in(keys_listed_on_disk().at(0))};
    ASSERT_THAT(shown, testing::StartsWith("http://a/?concealed="));
    EXPECT_EQ(get(shown + key.substr(url.size())), miss);
    EXPECT_FALSE(erase(fmt::format("http://a/?concealed={}-0123456789abcdef", hash_of(url))));

    EXPECT_EQ(get(key), "body");
    EXPECT_THAT(keys_listed_on_disk(), testing::ElementsAre(key));
    EXPECT_TRUE(erase(shown));
    EXPECT_EQ(get(key), miss);
  }
}

TEST(Replacement, OutdatesOnlyWhatIsKnownToBeAnotherVersion) {
  struct Case {
    const char* name;
    std::string stored_key;
    policy::Response stored;
    std::uint64_t stored_size;
    bool is_outdated;
  };
  const Replacement whole{"k", head("ETag: \"1\""), 5};
  for (const Case& test :
       std::vector<Case>{{"the same", "k", response("ETag: \"1\""), 5, false},
                         {"nothing to compare", "k", response(""), 5, false},
                         {"another tag", "k", response("ETag: \"0\""), 5, true},
                         {"another size", "k", response(""), 4, true},
                         {"another status", "k", response("", "", 404), 5, true},
                         {"another Vary", "k", response("ETag: \"0\"\nVary: Accept"), 5, true},
                         {"one client's own", "k", response("ETag: \"0\"\nVary: Cookie", "Cookie: a"), 5, false},
                         {"a slice of it", "k 0", response("ETag: \"1\"", "", 206), 2, false},
                         {"a slice of another", "k 0", response("ETag: \"0\"", "", 206), 2, true},
                         {"a checked copy", "k private", response("ETag: \"0\""), 5, false}}) {
    EXPECT_EQ(whole.outdates(test.stored_key, test.stored, test.stored_size), test.is_outdated) << test.name;
  }
  const Replacement name{"k name", head("Docker-Content-Digest: a")};
  EXPECT_FALSE(name.outdates("k name", response("Docker-Content-Digest: a"), 0));
  EXPECT_TRUE(name.outdates("k name", response("Docker-Content-Digest: b"), 0));
}

TEST_F(Disk, ABodyThatOutgrowsItUnannouncedDoesNotFlushWhatIsPopular) {
  open(0, 8 * mebibyte);
  for (int i = 0; i < 20; ++i) {
    put(std::to_string(i), pattern(200'000));
    get(std::to_string(i));
  }

  const auto endless = store->begin("endless", head(), std::nullopt, nobody());
  for (int i = 0; i < 90; ++i) endless->append(chunk(pattern(100'000)));
  EXPECT_TRUE(testbed::eventually([&] { return endless->has_failed(); }));

  for (int i = 0; i < 20; ++i) EXPECT_TRUE(get(std::to_string(i)) == pattern(200'000)) << i;
}

TEST_F(Disk, ABodyOfUnknownLengthMayTakeThePlaceOfWhatWasNeverReused) {
  open(0, 8 * mebibyte);
  for (int i = 0; i < 40; ++i) put_and_wait(std::to_string(i), pattern(200'000));

  const auto large = store->begin("large", head(), std::nullopt, nobody());
  for (int i = 0; i < 6; ++i) large->append(chunk(pattern(mebibyte)));
  large->commit();
  EXPECT_EQ(get("large").size(), 6 * mebibyte);
}

/// Holds up the store's writing thread when that wakes it, as a slow disk would.
struct Stall final : Wakeable {
  void wake() override {
    has_begun = true;
    EXPECT_TRUE(testbed::eventually([this] { return is_over.load(); }));
  }

  static std::shared_ptr<Stall> of(Store& store) {
    auto stall = std::make_shared<Stall>();
    store.list(Listing::first, stall);
    EXPECT_TRUE(testbed::eventually([&] { return stall->has_begun.load(); }));
    return stall;
  }

  std::atomic<bool> has_begun = false;
  std::atomic<bool> is_over = false;
};

struct SlowDisk : Disk {
  /// Eight bodies of 15 MiB, which all arrive before the disk has taken a byte.
  std::shared_ptr<Stall> queue_bodies() {
    open(256 * mebibyte, 256 * mebibyte);
    const Chunk piece = chunk(pattern(128 * kibibyte));
    std::vector<std::unique_ptr<StoreWrite>> writes(8);
    for (int i = 0; i < 8; ++i) writes[i] = store->begin(std::to_string(i), head(), 15 * mebibyte, nobody());
    auto stall = Stall::of(*store);
    for (const auto& store_write : writes) {
      for (int count = 0; count < 120; ++count) store_write->append(piece);
      EXPECT_FALSE(store_write->is_behind());
      store_write->commit();
    }
    return stall;
  }
};

TEST_F(SlowDisk, GetsEveryBodyInTheEnd) {
  queue_bodies()->is_over = true;

  reopen(256 * mebibyte);

  for (int i = 0; i < 8; ++i) EXPECT_EQ(get(std::to_string(i)).size(), 15 * mebibyte) << i;
}

TEST_F(SlowDisk, ConfirmsAnEraseBeforeItsQueueOfBodies) {
  const auto stall = queue_bodies();
  const auto at_the_answer = std::make_shared<Stall>();
  const auto erased = store->erase("7", at_the_answer);
  stall->is_over = true;

  EXPECT_TRUE(*awaited(erased));
  EXPECT_GT(disk().queued_bytes(), 100 * mebibyte);
  at_the_answer->is_over = true;
  reopen(256 * mebibyte);
  EXPECT_EQ(get("7"), miss);
}

TEST_F(SlowDisk, MakesBodiesThatMemoryDoesNotHoldWaitInsteadOfFailing) {
  reopen(256 * mebibyte);
  const auto store_write = store->begin("k", head(), 65 * mebibyte, nobody());
  const auto stall = Stall::of(*store);
  const Chunk piece = chunk(pattern(mebibyte));
  for (int count = 0; count < 65; ++count) store_write->append(piece);

  EXPECT_TRUE(store_write->is_behind());
  stall->is_over = true;
  EXPECT_TRUE(testbed::eventually([&] { return !store_write->is_behind(); }));
  EXPECT_FALSE(store_write->has_failed());
}

TEST_F(SlowDisk, KeepsTheOrderOfChangesToOneUrl) {
  const auto stall = Stall::of(*store);
  put("k", pattern(4 * mebibyte));
  put("k", "later and shorter");
  stall->is_over = true;

  EXPECT_EQ(get("k"), "later and shorter");
}

}  // namespace
}  // namespace translucent::cache
