#include <gmock/gmock.h>

#include "cache/access/login_checker.h"
#include "cache/body/memory_body.h"
#include "cache/client/url_rules.h"
#include "cache/digests/choices.h"
#include "cache/digests/held_end.h"
#include "cache/digests/state.h"
#include "cache/digests/tokens.h"
#include "cache/upstream/redirects.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

const std::string some_digest = "sha256:" + std::string(64, 'a');

Request pulling(std::string_view lines, std::string_view host_and_name = "a.test/v2/app") {
  Request request = get(lines, fmt::format("https://{}/blobs/{}", host_and_name, some_digest));
  apply_url_rules(request, {});
  return request;
}

TEST(Permissions, AreForOneClientAndOneUrlAndRunOutWithinAMinute) {
  DigestState state;
  const Instant asked{};
  state.permissions.add(permission_key(pulling("Authorization: Bearer a")), 5, asked + permission_lifetime);
  const auto holds = [&](const Request& request, Duration later) {
    return state.permissions.find(permission_key(request), asked + later).has_value();
  };

  EXPECT_TRUE(holds(pulling("Authorization: Bearer a\nUser-Agent: b\nRange: bytes=1-"), permission_lifetime - 1s));
  EXPECT_FALSE(holds(pulling("Authorization: Bearer a"), 60s));
  for (const Request& other :
       {pulling(""), pulling("Authorization: Bearer b"), pulling("Authorization: Bearer a", "a.test/v2/other"),
        pulling("Authorization: Bearer a", "b.test/v2/app")}) {
    EXPECT_FALSE(holds(other, 0s)) << other.key;
  }
}

TEST(Objects, OnlyPublicOnesShareAKeyAndOnlyPrivateOnesAreAskedForWithCredentials) {
  const Request one = pulling("Authorization: Bearer a\nCookie: b\nUser-Agent: c");
  const Request other = pulling("", "b.test/v2/app");
  EXPECT_EQ(store_key_for(one, Audience::anyone), store_key_for(other, Audience::anyone));
  EXPECT_NE(store_key_for(one, Audience::this_client), store_key_for(other, Audience::this_client));
  EXPECT_EQ(upstream_request(one, Audience::anyone).head.fields, fields("User-Agent: c\nAccept-Encoding: identity"));
  EXPECT_TRUE(upstream_request(one, Audience::this_client).has_secrets());
  EXPECT_FALSE(upstream_request(one, Audience::this_client).is_cacheable());
}

TEST(Redirects, TakeNoCredentialToAnotherOriginNorBackFromIt) {
  const auto to = [](const Request& request, std::string location) {
    return follow_up(request, http::response_with(307, {{"Location", std::move(location)}}));
  };
  Request first = pulling("Authorization: Bearer a\nX-Key: b\nAccept: c");
  first.anonymous_token = "Bearer own";
  EXPECT_EQ(to(first, "/moved")->head.fields, first.head.fields);
  for (const char* elsewhere : {"https://b.test/", "https://a.test:444/"}) {
    const Request back = to(to(first, elsewhere).value(), "https://a.test/").value();
    EXPECT_EQ(back.head.fields, fields("Accept: c"));
    EXPECT_EQ(back.anonymous_token, "");
  }
  EXPECT_FALSE(to(first, "http://a.test/"));
}

TEST(Tokens, AChallengeIsFoundAmongOthers) {
  const auto challenge = BearerChallenge::parse(
      R"(Basic realm="https://no.test/", Bearer scope="a:pull,push", realm = "https://t.test/?a", service=s, Other realm="https://no.test/")");
  EXPECT_EQ(challenge.value().token_url(std::array{std::string{"repository:a/b:pull"}}).to_string(),
            "https://t.test/?a&service=s&scope=repository:a/b:pull");
}

TEST(HeldEnd, ABodyIsCompletedOnlyIfThePipeThatBeganItEndsWhole) {
  for (const Flow ending : {Flow::end, Flow::broken}) {
    const auto pipe = std::make_shared<BodyPipe>();
    const auto stream = ending_with(pipe, MemoryBody::of("abc")->open({0, 3}), 3);
    std::vector<std::string_view> pieces;
    EXPECT_EQ(stream->poll(pieces, nobody()), Flow::waiting);
    pipe->close(ending);
    EXPECT_EQ(stream->poll(pieces, nobody()), ending);
    EXPECT_EQ(fmt::format("{}", fmt::join(pieces, "")), ending == Flow::end ? "abc" : "ab");
  }
}

TEST(LoginAttempts, AreLimitedForEachHostAndPeriod) {
  LoginAttempts attempts;
  const Instant start{};
  for (std::size_t count = 0; count < LoginAttempts::limit; ++count)
    EXPECT_TRUE(attempts.begin(address("fd00::1"), std::to_string(count), start));
  EXPECT_FALSE(attempts.begin(address("fd00::2"), "another", start + LoginAttempts::period - 1s));
  EXPECT_TRUE(attempts.begin(address("fd00:1::1"), "another", start));
  EXPECT_TRUE(attempts.begin(address("fd00::1"), "another", start + LoginAttempts::period));
}

}  // namespace
}  // namespace translucent::cache
