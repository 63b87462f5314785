#include "cache/fetch/reply_choice.h"

#include <gmock/gmock.h>

#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

std::shared_ptr<const Head> slice(std::string_view tag, std::string_view range = "0-1048575") {
  return head_of(206,
                 fmt::format("Cache-Control: max-age=60\nETag: \"{}\"\nContent-Range: bytes {}/9000000", tag, range));
}

TEST(ReplyChoice, WhatIsStoredIsServedValidatedOrPassedOver) {
  using enum StoredVerdict;
  const auto plain = head("Cache-Control: max-age=60");
  const auto renewable = head("Cache-Control: max-age=60, stale-while-revalidate=10");
  const auto local = Head::make(response("Cache-Control: max-age=60"), {"test", 1}, {.is_local = true});
  const Request from_loopback = with(get(), [](Request& request) { request.client = address("::1"); });

  const std::vector<std::tuple<const char*, Request, std::shared_ptr<const Head>, Duration, StoredVerdict>> cases{
      {"fresh", get(), plain, 59s, serve},
      {"stale", get(), plain, 60s, stale},
      {"a reload", get("Cache-Control: no-cache"), plain, 0s, not_fresh_enough},
      {"within stale-while-revalidate", get(), renewable, 69s, serve_and_refresh},
      {"beyond it", get(), renewable, 71s, stale},
      {"a sibling starts no fetch", get("Cache-Control: only-if-cached"), renewable, 69s, serve},
      {"from loopback, for another host", get(), local, 0s, unusable},
      {"and for loopback", from_loopback, local, 0s, serve},
      {"a slice with the first byte", get().for_part({{5, 10}}), slice("a"), 0s, serve},
      {"one that begins later", get().for_part({{5, 10}}), slice("a", "6-1048575"), 0s, unusable},
      {"an old one of the version being sent", get().for_part({{5, 10}, slice("a")}), slice("a"), 1h, serve},
      {"a fresh one of another", get().for_part({{5, 10}, slice("b")}), slice("a"), 0s, unusable},
  };
  for (const auto& [name, request, stored, age, expected] : cases) {
    EXPECT_EQ(judge_stored(request, *stored, start + age), expected) << name;
  }
}

TEST(ReplyChoice, SomeRequestsPassTheStoreOrItsSlicesBy) {
  const std::vector<std::tuple<const char*, bool, bool>> cases{
      {"", true, false},
      {"Range: bytes=0-9", true, true},
      {"Range: bytes=0-9\nAuthorization: a", true, false},
      {"Range: bytes=0-9\nCache-Control: no-store", true, false},
      {"Range: bytes=0-9\nIf-Match: \"a\"", false, false},
  };
  for (const auto& [lines, asks_store, uses_slices] : cases) {
    EXPECT_EQ(uses_store(get(lines)), asks_store) << lines;
    EXPECT_EQ(suits_slices(get(lines)), uses_slices) << lines;
  }
}

TEST(ReplyChoice, AFetchsOutcomeIsSentSharedOrReplacedByAStaleCopy) {
  using enum FetchVerdict;
  using Kind = Problem::Kind;
  const auto stale = head("Cache-Control: max-age=60");
  const auto tolerant = head("Cache-Control: max-age=60, stale-if-error=100");
  const auto strict = head("Cache-Control: max-age=60, must-revalidate");
  const FetchedHead unstored{.head = head("Cache-Control: private"), .upstream_status = 200};
  const FetchedHead stored{.head = head("Cache-Control: max-age=9999"), .is_stored = true, .upstream_status = 200};
  const FetchedHead error{.head = head_of(503, ""), .upstream_status = 503};
  const FetchedHead gateway_error{.head = head_of(502, ""), .upstream_status = 502, .is_gateway_error = true};
  const Problem refused{Kind::connection_refused};

  struct Case {
    const char* name;
    FetchOutcome outcome;
    bool is_leader;
    std::shared_ptr<const Head> stale;
    Duration age;
    FetchVerdict expected;
  };
  const std::vector<Case> cases{
      {"the leader gets its own", unstored, true, nullptr, 0s, send_response},
      {"which is no other's", unstored, false, nullptr, 0s, try_again},
      {"unless it is stored", stored, false, stale, 61s, send_response},
      {"a failure to connect is everyone's", refused, false, nullptr, 0s, send_problem},
      {"a denial is the leader's", Problem{Kind::destination_denied}, true, stale, 61s, send_problem},
      {"and not the next client's", Problem{Kind::destination_denied}, false, stale, 61s, try_again},
      {"offline, within the limit", refused, true, stale, 59s + 1h, stale_if_offline},
      {"beyond it", refused, true, stale, 61s + 1h, send_problem},
      {"a bad certificate is not being offline", Problem{Kind::bad_certificate}, true, stale, 61s, send_problem},
      {"nor is the origin's own 503", error, true, stale, 61s, send_response},
      {"a parent's 502 is", gateway_error, true, stale, 61s, stale_if_offline},
      {"within stale-if-error", error, true, tolerant, 159s, stale_if_error},
      {"beyond it", error, true, tolerant, 161s, send_response},
      {"must-revalidate", refused, true, strict, 61s, send_problem},
  };
  const Request leader = get();
  for (const Case& row : cases) {
    const AwaitedFetch fetch{row.outcome, row.is_leader ? nullptr : &leader};
    EXPECT_EQ(judge_fetch(get(), fetch, row.stale.get(), {1h}, start + row.age), row.expected) << row.name;
  }
}

TEST(ReplyChoice, ABackgroundRefreshAsksForTheWholeResponse) {
  const Request asked = with(get("Range: bytes=0-9\nIf-None-Match: \"a\"\nAccept: a"),
                             [](Request& request) { request.head.method = "HEAD"; });
  const Request refresh = background_refresh_of(asked, *head());
  EXPECT_EQ(refresh.head.method, "GET");
  EXPECT_EQ(refresh.head.fields, fields("Accept: a"));
}

TEST(ReplyChoice, AStaleSliceIsValidatedAlone) {
  const http::ByteRange missing{0, 3 * slice_size};
  EXPECT_EQ(range_of_fetch(get(), nullptr, missing), missing);
  EXPECT_EQ(range_of_fetch(get(), slice("a").get(), missing), (http::ByteRange{0, slice_size}));
  EXPECT_EQ(range_of_fetch(get("Cache-Control: no-cache"), slice("a").get(), missing), missing);
}

TEST(Joining, AFetchIsOpenToOthersIfItAsksForTheWholeResponse) {
  const auto stale = head("ETag: \"a\"");
  const std::vector<std::tuple<const char*, const Head*, bool>> cases{
      {"", nullptr, true},
      {"Range: bytes=0-9", nullptr, false},
      {"Cache-Control: no-store", nullptr, false},
      {"If-None-Match: \"b\"", nullptr, false},
      {"If-None-Match: \"b\"", stale.get(), true},
  };
  for (const auto& [lines, stored, expected] : cases) EXPECT_EQ(is_joinable(get(lines), stored), expected) << lines;
}

TEST(Joining, AgainOnlyAfterAnotherVariantOrPart) {
  const auto varying = head("Cache-Control: max-age=60\nVary: Accept", "Accept: a");
  EXPECT_TRUE(is_worth_joining_again(get("Accept: b"), FetchedHead{.head = varying, .is_stored = true}));
  EXPECT_FALSE(is_worth_joining_again(get("Accept: a"), FetchedHead{.head = varying, .is_stored = true}));
  EXPECT_FALSE(is_worth_joining_again(get("Accept: b"), FetchedHead{.head = varying}));
  const FetchedHead part{.head = slice("a"), .is_stored = true, .part = http::ContentRange{{0, 10}, 100}};
  EXPECT_TRUE(is_worth_joining_again(get().for_part({{10, 20}}), part));
}

}  // namespace
}  // namespace translucent::cache
