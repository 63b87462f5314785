#include "cache/upstream/origin_health.h"

#include <gmock/gmock.h>

#include "cache/client/url_rules.h"
#include "cache/upstream/anonymous_tokens.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

using Advice = OriginHealth::Advice;

struct Health : testing::Test {
  static Request index(std::string_view lines = "", std::string_view name = "a") {
    return with(get(lines, fmt::format("https://host.test/simple/{}/", name)),
                [](Request& request) { apply_url_rules(request, {}); });
  }

  OriginHealth health;
  const Instant now = Instant{} + 1h;
  const Request request = index();
};

TEST_F(Health, OneRequestAtATimeProbesASilentOriginAndAnyAnswerEndsThat) {
  EXPECT_EQ(health.advise(request, now), Advice::ask);
  health.note_silence(request, now);

  EXPECT_EQ(health.advise(request, now), Advice::probe);
  health.note_silence(request, now + 1s);
  EXPECT_EQ(health.advise(request, now + 9s), Advice::fall_back);
  EXPECT_EQ(health.advise(request, now + 10s), Advice::probe);
  EXPECT_EQ(health.advise(request, now + 10900ms), Advice::await_probe);
  EXPECT_EQ(health.advise(request, now + 11s), Advice::fall_back);
  EXPECT_EQ(health.advise(get("", "https://other.test/"), now + 11s), Advice::ask);

  health.note_answer(request, http::response_with(404), now + 12s);
  EXPECT_EQ(health.advise(request, now + 12s), Advice::ask);
}

TEST_F(Health, ItTakesThreeErrorsInARowAndAMinuteWithNoNewsForgetsThem) {
  for (const unsigned status : {503, 502, 200, 503, 504}) health.note_answer(request, http::response_with(status), now);
  EXPECT_EQ(health.peek(request, now), Advice::ask);

  health.note_answer(request, http::response_with(503), now);
  EXPECT_EQ(health.peek(request, now + 59s), Advice::probe);
  EXPECT_EQ(health.peek(request, now + 60s), Advice::ask);
}

TEST_F(Health, ARateLimitBindsOnlyRequestsWithNoLoginAndRefusesOnlyItsOwnUrl) {
  health.note_answer(request, http::response_with(429, {{"Retry-After", "30"}}), now);
  const Request with_login = index("Authorization: a");
  health.note_answer(with_login, http::response_with(200), now);

  EXPECT_EQ(health.advise(index("", "b"), now + 29s), Advice::fall_back);
  EXPECT_EQ(health.advise(with_login, now), Advice::ask);
  EXPECT_EQ(health.known_answer(request, now + 29s).value().retry_after, 1s);
  EXPECT_FALSE(health.known_answer(index("", "b"), now) || health.known_answer(with_login, now) ||
               health.known_answer(request, now + 30s));
  EXPECT_EQ(health.advise(request, now + 30s), Advice::probe);
}

TEST_F(Health, ABadCertificateMakesNoCopyStandIn) {
  health.note_failure(request, {Problem::Kind::bad_certificate}, 5s, now);
  EXPECT_EQ(health.advise(request, now), Advice::ask);
  EXPECT_TRUE(health.known_answer(request, now + 4s));
  EXPECT_FALSE(health.known_answer(request, now + 5s));
}

TEST(AnonymousTokens, OneFetchServesAllForHalfTheTokensLife) {
  AnonymousTokens tokens;
  const Instant now = Instant{} + 1h;
  const auto turn_at = [&](Duration time, std::string_view refused = "") {
    return tokens.take_turn("url", refused, now + time, now + time);
  };
  EXPECT_TRUE(turn_at(0s).is_to_fetch);
  EXPECT_FALSE(turn_at(4s).is_to_fetch);
  EXPECT_TRUE(turn_at(5s).is_to_fetch);

  tokens.settle("url", TokenAnswer{Problem{Problem::Kind::no_token}}, now + 6s);
  EXPECT_FALSE(tokens.take_turn("url", "", now + 4s, now + 7s).answer.value());
  EXPECT_TRUE(turn_at(7s).is_to_fetch);

  tokens.settle("url", TokenAnswer{std::optional{BearerToken{"Bearer a", 100s}}}, now + 10s);
  EXPECT_TRUE(turn_at(11s, "Bearer a").is_to_fetch);
  EXPECT_EQ((*turn_at(59s).answer.value()).value().lifetime, 51s);
  EXPECT_TRUE(turn_at(60s).is_to_fetch);
  EXPECT_TRUE(tokens.is_anonymous("Bearer a", now + 200s));
  EXPECT_FALSE(tokens.is_anonymous("Bearer b", now + 10s));
}

}  // namespace
}  // namespace translucent::cache
