// One contract for every arrangement of the store's tiers.
#include <gmock/gmock.h>

#include "cache/store/key.h"
#include "tests/cache/store_fixture.h"

namespace translucent::cache {
namespace {

struct Tiers {
  const char* name;
  std::uint64_t memory;
  std::uint64_t disk;
};

struct StoreContract : testing::WithParamInterface<Tiers>, StoreFixture {
  StoreContract() { open(GetParam().memory, GetParam().disk); }
};

TEST_P(StoreContract, AWriteIsCommittedOrDiscarded) {
  put("k", "old");
  auto store_write = store->begin("k", head(), std::nullopt, nobody());
  store_write->append(chunk("part"));
  EXPECT_EQ(get("k"), "old");
  store_write.reset();
  EXPECT_EQ(get("k"), "old");
  put("k", "new");
  EXPECT_EQ(get("k"), "new");
}

TEST_P(StoreContract, KeepsBodiesOfEverySizeAndReadsAnyRange) {
  for (const std::size_t size : {0, 1, 65'535, 65'536, 65'537, 1'048'577, 2'000'000}) {
    const std::string body = pattern(size);
    put("k", body);
    EXPECT_TRUE(get("k") == body) << size;
    const http::ByteRange middle{size / 3, size - size / 5};
    EXPECT_TRUE(take_all(*find("k").object.body->open(middle)).bytes == body.substr(middle.start, middle.size()))
        << size;
  }
}

TEST_P(StoreContract, KeepsVariantsApartUpToALimit) {
  put("k", "json", head("Vary: Accept", "Accept: json"));
  put("k", "html", head("Vary: Accept", "Accept: html"));
  put("k", "new json", head("Vary: Accept", "Accept: json"));
  EXPECT_EQ(get("k", "Accept: json"), "new json");
  EXPECT_EQ(get("k", "Accept: html"), "html");
  EXPECT_TRUE(find("k").has_other_variants);

  for (std::size_t i = 1; i < max_variants; ++i) put("k", "", head("Vary: Accept", "Accept: " + std::to_string(i)));
  EXPECT_EQ(get("k", "Accept: html"), miss);
  EXPECT_EQ(get("k", "Accept: json"), "new json");
}

TEST_P(StoreContract, ErasesAUrlWithItsVariantsAndSlices) {
  put("k", "json", head("Vary: Accept", "Accept: json"));
  put(slice_key("k", 3), "slice");
  put("k2", "other");

  EXPECT_TRUE(erase("k"));

  EXPECT_EQ(get("k", "Accept: json"), miss);
  EXPECT_EQ(get(slice_key("k", 3)), miss);
  EXPECT_EQ(get("k2"), "other");
  EXPECT_FALSE(erase("k"));
}

TEST_P(StoreContract, AWholeResponseReplacesItsSlices) {
  put(slice_key("k", 0), "slice");
  put("k", "whole");
  EXPECT_EQ(get(slice_key("k", 0)), miss);
}

TEST_P(StoreContract, ASlicesVersionFollowsItAndTheWholeButNoOtherSlice) {
  const std::uint32_t at_first = store->version("k 0");
  put("k 1", "another slice");
  EXPECT_EQ(store->version("k 0"), at_first);

  put("k 0", "this slice");
  const std::uint32_t with_slice = store->version("k 0");
  EXPECT_NE(with_slice, at_first);
  put("k", "the whole");
  EXPECT_NE(store->version("k 0"), with_slice);
}

TEST_P(StoreContract, AnUpdateChangesTheHeadAndKeepsTheBody) {
  put("k", "body");
  const Object old = find("k").object;

  store->update("k", {Head::make(response("Cache-Control: max-age=7"), identity, old.head->provenance), old.body});

  EXPECT_EQ(find("k").object.head->freshness.lifetime, 7s);
  EXPECT_EQ(get("k"), "body");
}

TEST_P(StoreContract, AReaderOutlastsTheRemovalOfItsObject) {
  const std::string body = pattern(2'000'000);
  put("k", body);
  const Object held = find("k").object;
  erase("k");
  EXPECT_TRUE(take_all(*held.body->open({0, body.size()})).bytes == body);
}

TEST_P(StoreContract, AScanDoesNotFlushWhatIsPopular) {
  put("popular", "body");
  get("popular");
  for (int i = 0; i < 300; ++i) put_and_wait("scan" + std::to_string(i), pattern(100'000));

  EXPECT_LE(bytes_on_disk(), GetParam().disk);
  EXPECT_EQ(get("popular"), "body");
  EXPECT_EQ(get("scan0"), miss);
  EXPECT_LE(store->memory().used(), GetParam().memory);
}

TEST_P(StoreContract, RefusesWhatIsLargerThanItself) {
  EXPECT_FALSE(store->begin("k", head(), 9 * mebibyte, nobody()));

  const auto growing = store->begin("k", head(), std::nullopt, nobody());
  for (int i = 0; i < 9; ++i) growing->append(chunk(pattern(mebibyte)));
  EXPECT_TRUE(testbed::eventually([&] { return growing->has_failed(); }));
  growing->commit();
  EXPECT_EQ(get("k"), miss);
}

INSTANTIATE_TEST_SUITE_P(Every, StoreContract,
                         testing::Values(Tiers{"memory", 8 * mebibyte, 0}, Tiers{"disk", 0, 8 * mebibyte},
                                         Tiers{"both", 2 * mebibyte, 8 * mebibyte}),
                         [](const auto& test) { return test.param.name; });

TEST(MemoryStore, AnErasedBodyCountsUntilItsReaderLetsGo) {
  MemoryStore store{mebibyte};
  const auto begin = [&](const std::string& key) { return store.begin(key, head(), 400'000, mebibyte); };
  begin("k")->commit();
  Object held = store.find("k", {}).object;
  store.erase("k");
  auto other = begin("other");

  EXPECT_FALSE(begin("third"));
  held = {};
  EXPECT_TRUE(begin("third"));
  other.reset();
  EXPECT_EQ(store.used(), 0);
}

}  // namespace
}  // namespace translucent::cache
