#include <gmock/gmock.h>

#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/validation.h"
#include "tests/cache/examples.h"

namespace translucent::policy {
namespace {

using cache::date;
using cache::fields;
using cache::response;
using cache::start;

Reuse reuse(std::string_view stored, std::string_view request, Seconds after) {
  return decide_reuse(http::CacheControl::of_request(fields(request)), response(stored), start + after);
}

TEST(Freshness, EndsOnTheSecond) {
  const std::vector<std::pair<std::string, Seconds>> lifetimes{
      {"Cache-Control: max-age=60", 60s},
      {"Cache-Control: max-age=60, s-maxage=30", 30s},
      {"Cache-Control: max-age=60\nExpires: " + date(10s), 60s},
      {"Cache-Control: max-age=60\nAge: 20", 40s},
      {"Cache-Control: max-age=60\nAge: 20, 50", 40s},
      {"Cache-Control: max-age=60\nAge: soon", 60s},
      {"Cache-Control: max-age=60\nDate: " + date(-15s), 45s},
      {"Expires: " + date(100s), 100s},
      {"Date: " + date(1000s) + "\nExpires: " + date(1100s), 100s},
      {"Last-Modified: " + date(-1000s), 100s},
      {"Last-Modified: " + date(-24h * 1000), 72h},
  };
  for (const auto& [stored, lifetime] : lifetimes) {
    EXPECT_EQ(reuse(stored, "", lifetime - 1s), Reuse::serve) << stored;
    EXPECT_EQ(reuse(stored, "", lifetime), Reuse::validate_stale) << stored;
  }
  EXPECT_EQ(reuse("Expires: 0\nLast-Modified: " + date(-1000s), "", 0s), Reuse::validate_stale);
}

TEST(Freshness, TimeOnTheWayCountsAsAge) {
  const auto slow = Response::assess(http::response_with(200, fields("Age: 10")), {}, {start - 5s, start});
  EXPECT_EQ(slow.freshness.age(start), 15s);
}

TEST(Reuse, FollowsTheDirectivesOfBothSides) {
  struct Case {
    std::string stored;
    std::string request;
    Seconds after;
    Reuse expected;
  };
  const std::vector<Case> cases{
      {"max-age=60", "max-age=10", 9s, Reuse::serve},
      {"max-age=60", "max-age=10", 11s, Reuse::validate_for_client},
      {"max-age=60", "max-age=0", 0s, Reuse::validate_for_client},
      {"max-age=60, immutable", "max-age=0", 59s, Reuse::serve},
      {"max-age=60, immutable", "max-age=0", 60s, Reuse::validate_stale},
      {"max-age=60, immutable", "no-cache", 0s, Reuse::reload},
      {"max-age=60", "min-fresh=20", 40s, Reuse::serve},
      {"max-age=60", "min-fresh=20", 41s, Reuse::validate_for_client},
      {"max-age=60", "max-stale=10", 70s, Reuse::serve},
      {"max-age=60", "max-stale=10", 71s, Reuse::validate_stale},
      {"max-age=60", "max-stale", 1000h, Reuse::serve},
      {"max-age=60, must-revalidate", "max-stale", 60s, Reuse::validate_stale},
      {"s-maxage=60", "max-stale", 60s, Reuse::validate_stale},
      {"max-age=60, no-cache", "", 0s, Reuse::validate_stale},
      {"max-age=60, stale-while-revalidate=10", "", 69s, Reuse::serve_and_refresh},
      {"max-age=60, stale-while-revalidate=10", "", 70s, Reuse::validate_stale},
  };
  for (const auto& [stored, request, after, expected] : cases) {
    EXPECT_EQ(reuse("Cache-Control: " + stored, "Cache-Control: " + request, after), expected)
        << stored << " / " << request << " / " << after.count();
  }
}

TEST(Reuse, StaleStandsInForAnErrorOnlyAsLongAsAllowed) {
  const auto stored = response("Cache-Control: max-age=60, stale-if-error=10");
  EXPECT_TRUE(may_serve_on_error({}, stored, start + 69s));
  EXPECT_FALSE(may_serve_on_error({}, stored, start + 70s));
  EXPECT_FALSE(may_serve_on_error({}, response("Cache-Control: max-age=60"), start + 61s));
}

bool is_stored(std::string_view lines, std::string_view request = "", unsigned status = 200) {
  return may_store(fields(request), http::CacheControl::of_request(fields(request)), response(lines, request, status));
}

TEST(Storability, KeepsOnlyWhatASharedCacheMay) {
  EXPECT_TRUE(is_stored("Cache-Control: max-age=60"));
  EXPECT_TRUE(is_stored("ETag: \"a\""));
  EXPECT_TRUE(is_stored("Cache-Control: max-age=60", "", 500));
  EXPECT_TRUE(is_stored("Cache-Control: max-age=60, public", "Authorization: x"));
  EXPECT_TRUE(is_stored("Cache-Control: max-age=60, no-store, must-understand"));

  EXPECT_FALSE(is_stored(""));
  EXPECT_FALSE(is_stored("ETag: \"a\"", "", 500));
  EXPECT_FALSE(is_stored("ETag: \"a\"\nSet-Cookie: session=1"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "", 206));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "Authorization: x"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "Cache-Control: no-store"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, private"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, no-store"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, no-store, must-understand", "", 599));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60\nVary: Accept, *"));
}

TEST(Variant, SuitsOnlyRequestsThatAgreeOnTheNamedFields) {
  const Variant variant{fields("Vary: accept, Accept-Encoding"), fields("Accept: a\nAccept-Encoding: gzip, br")};
  EXPECT_TRUE(variant.suits(fields("accept-encoding: GZIP,br\nACCEPT: a\nOther: x")));
  EXPECT_FALSE(variant.suits(fields("Accept: b\nAccept-Encoding: gzip, br")));
  EXPECT_FALSE(variant.suits(fields("Accept: a")));
  EXPECT_FALSE(Variant(fields("Vary: A"), fields("A:")).suits({}));
}

TEST(Validation, JudgesTheClientsConditions) {
  const auto stored = response("ETag: W/\"a\"\nLast-Modified: " + date(-10s)).head;
  EXPECT_TRUE(client_has(fields("If-None-Match: \"x\", \"a\""), stored));
  EXPECT_TRUE(client_has(fields("If-Modified-Since: " + date(-10s)), stored));
  EXPECT_FALSE(client_has(fields("If-Modified-Since: " + date(-11s)), stored));
  EXPECT_FALSE(client_has(fields("If-None-Match: \"x\"\nIf-Modified-Since: " + date(0s)), stored));
}

TEST(Validation, A304UpdatesAllButWhatDescribesTheBytes) {
  const auto stored = http::response_with(200, fields("Age: 50\nContent-Encoding: gzip\nA: old\nB: kept"));
  const auto fresh = http::response_with(304, fields("Content-Encoding: br\nContent-Length: 0\nA: new"));
  EXPECT_EQ(updated(stored, fresh).fields, fields("Content-Encoding: gzip\nB: kept\nA: new"));
  EXPECT_FALSE(confirms(response("ETag: \"b\"").head, response("ETag: \"a\"").head));
}

TEST(Validation, PartsJoinOnlyUnderOneStrongValidator) {
  const auto begun = response("ETag: \"a\"").head;
  const auto part = [](std::string_view lines) { return response(lines, "", 206).head; };
  EXPECT_EQ(start_of_rest(part("ETag: \"a\"\nContent-Range: bytes 5-9/10"), begun, 5), 5);
  EXPECT_EQ(start_of_rest(begun, begun, 5), 0);
  EXPECT_FALSE(start_of_rest(part("ETag: \"b\"\nContent-Range: bytes 5-9/10"), begun, 5));
  EXPECT_FALSE(start_of_rest(part("ETag: \"a\"\nContent-Range: bytes 6-9/10"), begun, 5));
  EXPECT_FALSE(start_of_rest(part("ETag: \"a\"\nContent-Range: bytes 5-8/10"), begun, 5));
  EXPECT_FALSE(strong_validator(response("ETag: W/\"a\"").head));
  EXPECT_FALSE(strong_validator(response("Last-Modified: " + date(0s)).head));
}

}  // namespace
}  // namespace translucent::policy
