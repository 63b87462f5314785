#include <gmock/gmock.h>

#include "cache/store/memory_store.h"
#include "common/units.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

struct MemoryStoreTest : testing::Test {
  void put(const std::string& key, const std::string& body, std::shared_ptr<const Head> with = head()) {
    const auto draft = store.begin(key, std::move(with), body.size());
    ASSERT_TRUE(draft);
    draft->append(chunk(body));
    draft->commit();
  }

  std::string get(const std::string& key, std::string_view request = "") {
    const Object object = store.find(key, fields(request)).object;
    return object ? take(*object.body->open({0, object.body->size()})).bytes : "(miss)";
  }

  MemoryStore store{mebibyte};
};

TEST_F(MemoryStoreTest, AWriteIsCommittedOrDiscarded) {
  auto draft = store.begin("k", head(), std::nullopt);
  draft->append(chunk("part"));
  EXPECT_EQ(get("k"), "(miss)");
  draft.reset();
  EXPECT_EQ(get("k"), "(miss)");
  EXPECT_EQ(store.used(), 0);
}

TEST_F(MemoryStoreTest, ReadsAnyRangeAcrossChunks) {
  const auto draft = store.begin("k", head(), std::nullopt);
  for (const char* piece : {"abc", "de", "fghi"}) draft->append(chunk(piece));
  EXPECT_EQ(take(*draft->body()->open({2, 6})).bytes, "cdef");
  EXPECT_EQ(take(*draft->body()->open({9, 9})).flow, Flow::end);
}

TEST_F(MemoryStoreTest, KeepsVariantsApartAndErasesThemTogether) {
  put("k", "json", head("Vary: Accept", "Accept: json"));
  put("k", "html", head("Vary: Accept", "Accept: html"));
  put("k", "new json", head("Vary: Accept", "Accept: json"));

  EXPECT_EQ(get("k", "Accept: json"), "new json");
  EXPECT_EQ(get("k", "Accept: html"), "html");
  EXPECT_TRUE(store.find("k", {}).has_other_variants);
  EXPECT_EQ(store.object_count(), 2);
  store.erase("k");
  EXPECT_EQ(store.used(), 0);
}

TEST_F(MemoryStoreTest, AScanDoesNotFlushWhatIsPopular) {
  put("popular", "body");
  get("popular");
  for (int i = 0; i < 1000; ++i) {
    put("scan" + std::to_string(i), std::string(10'000, 's'));
    ASSERT_LE(store.used(), mebibyte);
  }
  EXPECT_EQ(get("popular"), "body");
  EXPECT_EQ(get("scan0"), "(miss)");
}

TEST_F(MemoryStoreTest, OneBodyMayTakeHalf) {
  EXPECT_TRUE(store.begin("k", head(), mebibyte / 2));
  EXPECT_FALSE(store.begin("k", head(), mebibyte / 2 + 1));

  const auto growing = store.begin("k", head(), std::nullopt);
  growing->append(chunk(std::string(mebibyte / 2, 'a')));
  growing->append(chunk("b"));
  growing->commit();
  EXPECT_TRUE(growing->has_failed());
  EXPECT_EQ(get("k"), "(miss)");
}

TEST_F(MemoryStoreTest, AnErasedBodyCountsUntilItsReaderLetsGo) {
  put("k", std::string(400'000, 'a'));
  Object held = store.find("k", {}).object;
  store.erase("k");
  const auto other = store.begin("other", head(), 400'000);

  EXPECT_FALSE(store.begin("third", head(), 400'000));
  held = {};
  EXPECT_TRUE(store.begin("third", head(), 400'000));
}

}  // namespace
}  // namespace translucent::cache
