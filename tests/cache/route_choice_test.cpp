#include "cache/upstream/route_choice.h"

#include <gmock/gmock.h>

#include "tests/cache/configured.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

using Kind = Problem::Kind;

constexpr std::string_view own_error = "Proxy-Status: next; error=connection_refused";
constexpr std::string_view stale_copy = "Cache-Status: next; fwd=stale; detail=stale-if-offline";

Request get_https(std::string_view lines = "") {
  return get(lines, "https://origin.test/file");
}

TEST(RouteChoice, OtherCachesAreAskedOnlyForWhatTheyMaySeeAndStore) {
  const char* const discovering = "translucent = true";
  const char* const trusting = "translucent = true\nclear-https-to = 10.0.0.0/8";
  const std::vector<std::tuple<const char*, const char*, Request, bool>> cases{
      {"a plain GET", discovering, get(), true},
      {"no method is on", "", get(), false},
      {"POST", discovering, with(get(), [](Request& post) { post.head.method = "POST"; }), false},
      {"it has been here before", discovering, with(get(), [](Request& back) { back.has_looped = true; }), false},
      {"https", discovering, get_https(), false},
      {"https, to caches that are trusted with it", trusting, get_https(), true},
      {"but not with a credential", trusting, get_https("Authorization: a"), false},
  };
  for (const auto& [name, config, request, expected] : cases) {
    EXPECT_EQ(may_use_other_caches(request, configured(config).routing), expected) << name;
  }
}

TEST(RouteChoice, ANameThatDoesNotResolveGoesToAParentUnlessARuleNeedsItsAddress) {
  const OriginAddresses unresolved = Problem{Kind::name_not_resolved};
  const Config plain = configured("parent = 10.0.0.2:3128:0");
  const Config by_address = configured("parent = 10.0.0.2:3128:0\ndeny-destination = 192.0.2.0/24");
  const Config local_parent = configured("parent = localhost:8080:0");

  EXPECT_FALSE(is_denied_everywhere(get(), unresolved, plain.client.destinations));
  EXPECT_TRUE(is_denied_everywhere(get(), unresolved, by_address.client.destinations));
  EXPECT_TRUE(is_denied_everywhere(get(), Problem{Kind::destination_denied}, plain.client.destinations));
  for (const auto& [config, expected] : {std::pair{&plain, true}, {&by_address, false}, {&local_parent, false}}) {
    EXPECT_EQ(may_leave_name_to_parent(get(), config->routing, config->client.destinations), expected);
  }
}

TEST(RouteChoice, ACachesAnswerIsUsedUnlessItIsThatCachesOwnFailure) {
  using enum CacheVerdict;
  const Route parent{.kind = PeerRequestKind::fetch};
  const Route sibling{.kind = PeerRequestKind::only_if_cached};
  const std::vector<std::tuple<const char*, Route, unsigned, std::string_view, bool, CacheVerdict>> cases{
      {"a response", parent, 200, "", false, use},
      {"the origin's own error", parent, 503, "", false, use},
      {"the parent's", parent, 502, own_error, false, cannot_fetch},
      {"it wants a password", parent, 407, "", false, cannot_fetch},
      {"its stale copy", parent, 200, stale_copy, false, offline_copy},
      {"the same with no other route", parent, 200, stale_copy, true, use},
      {"a sibling's copy", sibling, 200, "", false, use},
      {"it has none", sibling, 504, own_error, false, no_copy},
      {"it has stored the origin's 403", sibling, 403, "", false, no_copy},
      {"its own 403", sibling, 403, own_error, false, denies_us},
  };
  for (const auto& [name, route, status, lines, forbids_direct, expected] : cases) {
    EXPECT_EQ(judge_cache(route, http::response_with(status, fields(lines)), forbids_direct), expected) << name;
  }
  EXPECT_EQ(judge_cache(Problem{Kind::connection_refused}), dead);
  EXPECT_EQ(judge_cache(Problem{Kind::response_timeout}), cannot_fetch);
}

TEST(RouteChoice, ParentsAreASpareRouteForWhatTheyWereNotAskedFirst) {
  using enum OriginPlan;
  const std::vector<std::tuple<const char*, Request, OriginFacts, OriginPlan>> cases{
      {"no peers", get_https(), {}, direct},
      {"http, which they have had", get(), {.has_peers = true}, direct},
      {"https", get_https(), {.has_peers = true}, direct_then_parents},
      {"https that has lately failed",
       get_https(),
       {.has_peers = true, .seems_out_of_reach = true},
       parents_then_direct},
      {"never direct", get(), {.forbids_direct = true, .has_peers = true}, parents},
      {"but for loopback", get(), {.is_loopback = true, .forbids_direct = true, .has_peers = true}, direct},
  };
  for (const auto& [name, request, origin, expected] : cases) EXPECT_EQ(plan_origin(request, origin), expected) << name;
}

TEST(RouteChoice, HttpsIsTunnelledUnlessTheParentIsTrustedAndNothingIsSecret) {
  using enum HttpsTransit;
  const Request post = with(get_https(), [](Request& request) { request.head.method = "POST"; });
  const std::vector<std::tuple<const char*, Request, HttpsTransit, bool>> cases{
      {"http", get(), none, false},
      {"https", get_https(), none, true},
      {"to a parent that is trusted in clear", get_https(), clear, false},
      {"but not with a cookie", get_https("Cookie: a"), clear, true},
      {"over the link", get_https(), keyed_link, false},
      {"but not with a credential", get_https("Authorization: a"), keyed_link, true},
      {"nor with one in its URL",
       with(get_https(), [](Request& request) { request.plan = FetchPlan::confidential(request.key()); }), keyed_link,
       true},
      {"nor with a body", post, keyed_link, true},
  };
  for (const auto& [name, request, transit, expected] : cases)
    EXPECT_EQ(needs_tunnel(request, transit), expected) << name;
}

TEST(RouteChoice, AParentsErrorPageIsHiddenWhereItCouldShowAPassword) {
  using enum ParentVerdict;
  const std::vector<std::tuple<const char*, const char*, bool, unsigned, std::string_view, ParentVerdict>> cases{
      {"the origin's error", "Basic a", false, 503, "", use},
      {"the parent's", "", false, 502, own_error, cannot_fetch},
      {"the same with a login", "Basic a", false, 502, own_error, cannot_fetch_hide_page},
      {"it wants one", "", false, 407, "", cannot_fetch_hide_page},
      {"in a tunnel, all is the origin's", "Basic a", true, 502, own_error, use},
  };
  for (const auto& [name, login, is_tunnel, status, lines, expected] : cases) {
    EXPECT_EQ(judge_parent({.login = login}, is_tunnel, http::response_with(status, fields(lines))), expected) << name;
  }
  EXPECT_EQ(judge_parent(false, Problem{Kind::connection_refused}), dead);
  EXPECT_EQ(judge_parent(false, Problem{Kind::response_timeout}), cannot_fetch);
  EXPECT_EQ(judge_parent(true, Problem{Kind::bad_certificate}), cannot_fetch);
}

TEST(RouteChoice, OnlyWhatMayBeSentTwiceIsRetriedAfterAnIdleConnectionCloses) {
  EXPECT_TRUE(may_retry_after_idle(get(), {Kind::closed_early}));
  EXPECT_FALSE(may_retry_after_idle(get(), {Kind::response_timeout}));
  EXPECT_FALSE(
      may_retry_after_idle(with(get(), [](Request& post) { post.head.method = "POST"; }), {Kind::closed_early}));
}

}  // namespace
}  // namespace translucent::cache
