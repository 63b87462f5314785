#include "tests/cache/store_contract.h"

#include <gmock/gmock.h>

namespace translucent::cache {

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

TEST_P(StoreContract, KeepsVariantsApart) {
  put("k", "json", head("Vary: Accept", "Accept: json"));
  put("k", "html", head("Vary: Accept", "Accept: html"));
  put("k", "new json", head("Vary: Accept", "Accept: json"));
  EXPECT_EQ(get("k", "Accept: json"), "new json");
  EXPECT_EQ(get("k", "Accept: html"), "html");
  EXPECT_TRUE(find("k").has_other_variants);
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
  settle();

  EXPECT_EQ(find("k").object.head->freshness.lifetime, 7s);
  EXPECT_EQ(get("k"), "body");
}

TEST_P(StoreContract, SoDoesOneOfALargeBody) {
  const std::string body = pattern(2'000'000);
  put("k", body, head("Cache-Control: max-age=60\nETag: \"1\""));
  const Object old = find("k").object;

  store->update(
      "k", {Head::make(response("Cache-Control: max-age=7\nETag: \"1\""), identity, old.head->provenance), old.body});
  settle();

  EXPECT_EQ(find("k").object.head->freshness.lifetime, 7s);
  EXPECT_TRUE(get("k") == body);
}

TEST_P(StoreContract, OneClientsCopyIsForNoOtherAndLeavesTheCopyForAll) {
  const auto own = [](std::string_view cookie) { return head("Cache-Control: public\nVary: Cookie", cookie); };
  put("personal", "of a", own("Cookie: a"));
  put("personal", "of b", own("Cookie: b"));
  put("shared", "for all");
  put("shared", "of a", own("Cookie: a"));

  EXPECT_EQ(get("personal", "Cookie: a"), "of a");
  EXPECT_EQ(get("personal", "Cookie: b"), "of b");
  EXPECT_EQ(get("personal", "Cookie: c"), miss);
  EXPECT_EQ(get("personal"), miss);
  EXPECT_FALSE(store->peek_any("personal") || find_below_memory("personal", {}, LookUpDepth::any_head).object);
  EXPECT_EQ(get("shared", "Cookie: b"), "for all");
}

TEST_P(StoreContract, AnyHeadIsOfTheLatestVariant) {
  put("k", "json", head("Vary: Accept\nX: 1", "Accept: json"));
  put("k", "html", head("Vary: Accept\nX: 2", "Accept: html"));

  const auto in_memory = store->peek_any("k");
  const auto any = in_memory ? in_memory : find_below_memory("k", {}, LookUpDepth::any_head).object.head;
  ASSERT_TRUE(any);
  EXPECT_EQ(any->head.fields.get("X"), "2");
}

TEST_P(StoreContract, KnowsWhichSlicesItHasAndForgetsOne) {
  for (const int slice : {1, 2, 4}) put(slice_key("k", slice), "slice");
  store->forget(slice_key("k", 2));
  settle();

  EXPECT_THAT(awaited(store->slices_held("k", 0, 10, nobody())), testing::ElementsAre(1, 4));
  EXPECT_EQ(get(slice_key("k", 2)), miss);
  EXPECT_EQ(get(slice_key("k", 4)), "slice");
}

TEST_P(StoreContract, AVersionThatCannotBeStoredStillEndsTheOldOne) {
  put("k", "old", head("ETag: \"1\""));
  const auto too_large = store->begin("k", head("ETag: \"2\""), std::nullopt, nobody());
  for (int i = 0; i < 20; ++i) too_large->append(chunk(pattern(mebibyte)));
  EXPECT_TRUE(testbed::eventually([&] { return too_large->has_failed(); }));

  too_large->commit();
  settle();

  EXPECT_EQ(get("k"), miss);
}

TEST_P(StoreContract, ListsWhatItHasUnderNamesThatEraseIt) {
  const std::vector<std::string> keys{"http://a/plain", "http://a/signed?secret", private_key("http://a/layer")};
  for (const std::string& key : keys) put(key, "body");

  std::set<std::string> urls;
  for (const CataloguePage::Item& item : listed()) {
    EXPECT_EQ(item.size, 4);
    urls.emplace(url_in(item.key));
  }
  // Each tier conceals a query in its own way.
  EXPECT_GE(std::ranges::count_if(urls, [this](const std::string& url) { return erase(url); }), keys.size());

  for (const std::string& key : keys) EXPECT_EQ(get(key), miss) << key;
}

}  // namespace translucent::cache
