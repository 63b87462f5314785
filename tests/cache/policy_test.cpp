#include <gmock/gmock.h>

#include "cache/formats/known.h"
#include "cache/policy/reuse.h"
#include "cache/policy/storability.h"
#include "cache/policy/url_rules.h"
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

TEST(Reuse, StaleStandsInForAnOfflineOriginUpToTheLimit) {
  const auto stored = response("Cache-Control: max-age=60");
  EXPECT_TRUE(may_serve_offline({.max_age = 0s}, stored, {10s}, start + 69s));
  EXPECT_FALSE(may_serve_offline({}, stored, {10s}, start + 70s));
  EXPECT_FALSE(may_serve_offline({.max_age = 0s}, stored, {0s}, start));
  EXPECT_FALSE(may_serve_offline({}, response("Cache-Control: max-age=1", "", 503), {10s}, start + 2s));
}

bool is_stored(std::string_view lines, std::string_view request = "", unsigned status = 200) {
  const auto directives = http::CacheControl::of_request(fields(request));
  return why_not_store(fields(request), directives, response(lines, request, status)) == NotStored::none;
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
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "", 304));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "Authorization: x"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60", "Cache-Control: no-store"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, private"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, no-store"));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60, no-store, must-understand", "", 599));
  EXPECT_FALSE(is_stored("Cache-Control: max-age=60\nVary: Accept, *"));
}

TEST(Variant, SuitsOnlyRequestsThatAgreeOnTheNamedFields) {
  const Variant variant =
      Variant::by(fields("Vary: accept, Accept-Encoding").list("Vary"), fields("Accept: a\nAccept-Encoding: gzip, br"));
  EXPECT_TRUE(variant.suits(fields("accept-encoding: GZIP,br\nACCEPT: a\nOther: x")));
  EXPECT_FALSE(variant.suits(fields("Accept: b\nAccept-Encoding: gzip, br")));
  EXPECT_FALSE(variant.suits(fields("Accept: a")));
  EXPECT_FALSE(Variant::by(fields("Vary: A").list("Vary"), fields("A:")).suits({}));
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
  const auto fresh =
      http::response_with(304, fields("Content-Encoding: br\nContent-Length: 0\nContent-Digest: x\nA: new"));
  EXPECT_EQ(updated(stored, fresh).fields, fields("Content-Encoding: gzip\nB: kept\nA: new"));
  EXPECT_FALSE(confirms(response("ETag: \"b\"").head, response("ETag: \"a\"").head));
}

TEST(Validation, A304ConfirmsOnlyAResponseThatItCanBeAbout) {
  const std::string modified = "Last-Modified: " + date(-10s);
  EXPECT_TRUE(confirms({}, response(modified).head));
  EXPECT_FALSE(confirms({}, response(modified, "", 404).head));
  EXPECT_FALSE(confirms({}, response(modified, "", 301).head));
  EXPECT_FALSE(confirms(response("ETag: \"a\"").head, response(modified).head));
  EXPECT_EQ(updated(response("ETag: W/\"a\"").head, response("ETag: \"a\"").head).fields.get("ETag"), "W/\"a\"");
}

TEST(Validation, WithNoStrongValidatorABodyIsAskedForWholeAndHasToLookTheSame) {
  const auto begun = response("Content-Type: a/b").head;
  http::Fields request = fields("If-None-Match: \"a\"");
  ask_for_rest(request, begun, 5);
  EXPECT_EQ(request.size(), 0);
  EXPECT_EQ(overlap_of_rest(begun, begun, 5), 5);
  EXPECT_FALSE(overlap_of_rest(response("Content-Type: c/d").head, begun, 5));
}

TEST(Validation, APartThatWasLabelled200IsAskedForAgainAndJoinsNoOtherPart) {
  const auto begun = response("ETag: \"a\"\nContent-Range: bytes 4-9/10").head;
  http::Fields request = fields("Range: bytes=4-9");
  ask_for_rest(request, begun, 2);
  EXPECT_EQ(request, fields("Range: bytes=4-9"));
  EXPECT_EQ(overlap_of_rest(begun, begun, 2), 2);
  EXPECT_FALSE(overlap_of_rest(response("ETag: \"a\"\nContent-Range: bytes 2-9/10", "", 206).head, begun, 2));
}

TEST(Validation, PartsJoinOnlyUnderOneStrongValidator) {
  const auto begun = response("ETag: \"a\"").head;
  const auto part = [](std::string_view lines) { return response(lines, "", 206).head; };
  EXPECT_EQ(overlap_of_rest(part("ETag: \"a\"\nContent-Range: bytes 5-9/10"), begun, 5), 0);
  EXPECT_EQ(overlap_of_rest(begun, begun, 5), 5);
  EXPECT_FALSE(overlap_of_rest(part("ETag: \"b\"\nContent-Range: bytes 5-9/10"), begun, 5));
  EXPECT_FALSE(overlap_of_rest(part("ETag: \"a\"\nContent-Range: bytes 6-9/10"), begun, 5));
  EXPECT_FALSE(overlap_of_rest(part("ETag: \"a\"\nContent-Range: bytes 5-8/10"), begun, 5));
  EXPECT_FALSE(overlap_of_rest(response("ETag: \"a\"\nContent-Range: bytes 5-9/10").head, begun, 5));
  EXPECT_FALSE(strong_validator(response("ETag: W/\"a\"").head));
  EXPECT_FALSE(strong_validator(response("Last-Modified: " + date(0s)).head));
}

Seconds lifetime_under(const UrlPolicy& url_policy, std::string_view lines, unsigned status = 200) {
  return Response::assess(http::response_with(status, fields(lines)), {}, {start, start}, url_policy)
      .freshness.lifetime;
}

TEST(UrlRules, BoundAGuessAndOnlyWithOverrideTheOriginsWord) {
  const UrlPolicy rule{UrlRule::parse("x 1m 50% 1h")->rule};
  EXPECT_EQ(lifetime_under(rule, ""), 1min);
  EXPECT_EQ(lifetime_under(rule, "Last-Modified: " + date(-10min)), 5min);
  EXPECT_EQ(lifetime_under(rule, "Last-Modified: " + date(-10h)), 1h);
  EXPECT_EQ(lifetime_under(rule, "Cache-Control: max-age=5"), 5s);
  EXPECT_EQ(lifetime_under(rule, "Last-Modified: " + date(-10h), 404), 0s);

  const UrlPolicy overriding{UrlRule::parse("x 1m 50% 1h override")->rule};
  EXPECT_EQ(lifetime_under(overriding, "Cache-Control: max-age=5"), 1min);
  EXPECT_EQ(lifetime_under(overriding, "Cache-Control: max-age=99999"), 1h);
}

TEST(UrlRules, AMistakeIsNamed) {
  EXPECT_THAT(UrlRule::parse("( 0 0 0").error().message, testing::HasSubstr("not a regular expression"));
  EXPECT_THAT(UrlRule::parse("x 2h 0 1h").error().message, testing::HasSubstr("longer than the maximum"));
  EXPECT_THAT(UrlRule::parse("x 1h").error().message, testing::HasSubstr("write it like"));
}

TEST(UrlRules, PackageIndexesRevalidateAndPackagesStay) {
  const auto rules = formats::distribution_rules();
  const std::string hash(64, 'a');
  const RuleFilter filter{rules};
  const auto rule = [&](const std::string& path) {
    const std::string url = "http://mirror" + path;
    EXPECT_EQ(filter.rules_out(url), find_rule(rules, url) == nullptr) << url;
    return rule_for(rules, url);
  };
  for (const char* path :
       {"/dists/stable/InRelease", "/dists/stable/Release.gpg", "/dists/s/main/binary-amd64/Packages.xz",
        "/dists/s/main/i18n/Translation-en.bz2", "/dists/s/main/Contents-amd64.gz", "/flat/./Packages",
        "/dists/s/main/binary-all/Packages.diff/Index", "/os/repodata/repomd.xml", "/os/repodata/primary.xml.gz",
        "/core/os/x86_64/core.db", "/core/os/x86_64/core.files.tar.gz.sig", "/main/x86_64/APKINDEX.tar.gz"}) {
    EXPECT_TRUE(rule(path).overrides && rule(path).maximum == 0s) << path;
  }
  for (const std::string& path :
       {"/dists/s/main/dep11/by-hash/SHA256/" + hash, "/os/repodata/" + hash + "-primary.xml.zck"}) {
    EXPECT_TRUE(rule(path).is_immutable) << path;
  }
  for (const char* path :
       {"/pool/main/c/curl/curl_7.88.1-10%2bdeb12u5_amd64.deb", "/Packages/c/curl-8.2.1-3.fc39.x86_64.rpm",
        "/core/os/x86_64/curl-8.5.0-1-x86_64.pkg.tar.zst", "/main/x86_64/curl-8.5.0-r0.apk"}) {
    EXPECT_GE(rule(path).minimum, 24h) << path;
  }
  for (const char* path :
       {"/browser-stable_current_amd64.deb", "/app-release.apk", "/repo-release-latest-9.noarch.rpm"}) {
    EXPECT_EQ(rule(path), LifetimeRule{}) << path;
  }
}

TEST(UrlRules, APackagesLifetimeGrowsWithItsAge) {
  const UrlPolicy url_policy{rule_for(formats::distribution_rules(), "http://mirror/pool/a_1_all.deb")};
  const auto at_age = [&](Seconds age) { return lifetime_under(url_policy, "Last-Modified: " + date(-age)); };
  EXPECT_EQ(at_age(9s), 0s);
  EXPECT_EQ(at_age(10h), 1h);
  EXPECT_EQ(at_age(48h), 48h);
  EXPECT_EQ(at_age(24h * 1000), 24h * 365);
  EXPECT_EQ(lifetime_under(url_policy, "ETag: \"a\""), 5s);
  EXPECT_EQ(lifetime_under({.rule = url_policy.rule, .seen_unchanged = 1h}, "ETag: \"a\""), 1h);
}

TEST(UrlRules, AWebPageIsNoPackage) {
  const auto is_blocked = [](std::string_view path, std::string_view lines) {
    return is_block_page(response(lines).head,
                         rule_for(formats::distribution_rules(), fmt::format("http://mirror{}", path)));
  };
  EXPECT_TRUE(is_blocked("/pool/a.deb", "Content-Type: Text/HTML; charset=utf-8\nETag: \"a\""));
  EXPECT_TRUE(is_blocked("/pool/a.deb", "Content-Type: text/plain"));
  EXPECT_TRUE(is_blocked("/InRelease", "Content-Type: text/html"));
  EXPECT_FALSE(is_blocked("/pool/a.deb", "Content-Type: text/plain\nETag: \"a\""));
  EXPECT_FALSE(is_blocked("/InRelease", "Content-Type: text/plain"));
  EXPECT_FALSE(is_blocked("/page", "Content-Type: text/html"));
}

TEST(NegativeCaching, IsOffByDefaultAndNeverCoversARefusalOfOneClient) {
  EXPECT_EQ(lifetime_under({}, "", 503), 0s);
  EXPECT_EQ(lifetime_under({.negative_ttl = 7s}, "", 503), 7s);
  EXPECT_EQ(lifetime_under({.negative_ttl = 7s}, "Last-Modified: " + date(-100h), 404), 7s);
  EXPECT_EQ(lifetime_under({.negative_ttl = 7s}, "", 403), 0s);
}

TEST(SurrogateControl, BindsOnlyAnAcceleratorThatItAddresses) {
  constexpr auto lines = "Cache-Control: max-age=1\nSurrogate-Control: max-age=5;other, max-age=60";
  EXPECT_EQ(lifetime_under({}, lines), 1s);
  EXPECT_EQ(lifetime_under({.is_surrogate = true}, lines), 60s);
  EXPECT_EQ(lifetime_under({.is_surrogate = true}, "Surrogate-Control: max-age=60, max-age=9;translucent"), 9s);
}

}  // namespace
}  // namespace translucent::policy
