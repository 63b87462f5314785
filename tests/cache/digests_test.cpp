// Who may have an object that a digest names, and what goes upstream for it.
#include <gmock/gmock.h>

#include "cache/body/memory_body.h"
#include "cache/body/pipe.h"
#include "cache/body/streams.h"
#include "cache/client/url_rules.h"
#include "cache/digests/choices.h"
#include "cache/digests/permissions.h"
#include "cache/fetch/digest_check.h"
#include "cache/fetch/entitlement.h"
#include "cache/fetch/objects.h"
#include "cache/upstream/redirects.h"
#include "common/tls/certificate.h"
#include "tests/cache/configured.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

const Digest some_digest{Digest::Algorithm::sha256, std::string(64, 'a')};

std::string blob_url(std::string_view host_and_name) {
  return fmt::format("https://{}/blobs/{}", host_and_name, some_digest.to_string());
}

Request asking(std::string_view lines, std::string_view url, std::string_view config = "") {
  Request request = get(lines, url);
  apply_url_rules(request, config.empty() ? ClientSettings{} : configured(std::string{config}).client);
  return request;
}

Request pulling(std::string_view lines, std::string_view host_and_name = "a.test/v2/app") {
  return asking(lines, blob_url(host_and_name));
}

Reply reply_with(unsigned status, std::string_view lines = "") {
  return {.head = head_of(status, lines), .length = 1};
}

TEST(Entitlement, AnObjectIsForThoseWhoMayAskItsSourceOrHaveTheOriginsYes) {
  using enum Entitlement;
  const DestinationAccess rules = configured(
                                      "access = deny from=10.0.0.0/8 to=internal.test\n"
                                      "access = deny url=/v2/closed/\n"
                                      "access = allow to=staff.test user=alice\n"
                                      "access = deny to=staff.test\n"
                                      "access = allow all\n"
                                      "deny-destination = denied.test\nproxy-users = /dev/null")
                                      .client.destinations;
  const auto from = [](std::string_view place, bool is_local = false, Source source = Source::digest) {
    const http::ResponseHead head = object_head(some_digest, any_bytes, true);
    return *Head::make({.head = head}, {"test", 1}, {1, is_local, source, blob_url(place)});
  };
  const auto changed = [](const Request& request, auto member, auto value) {
    return with(request, [&](Request& copy) { copy.*member = value; });
  };
  const Request anyone = pulling("").under(FetchPlan::checked_public(some_digest));
  const Request member = pulling("Authorization: a").under(FetchPlan::checked_private(blob_url("a.test/v2/app"), 5));
  const Request for_manifest = with(anyone, [](Request& request) { request.content->is_manifest = true; });

  const std::vector<std::tuple<const char*, Request, Head, std::uint64_t, Entitlement>> cases{
      {"from its own URL", anyone, from("a.test/v2/app"), 5, granted},
      {"from another that it may ask", anyone, from("b.test/v2/base"), 5, granted},
      {"from a host that it may not", anyone, from("internal.test/v2/app"), 5, needs_proof},
      {"though another client may", changed(anyone, &Request::client, address("192.0.2.1")),
       from("internal.test/v2/app"), 5, granted},
      {"from a repository that it may not", anyone, from("a.test/v2/closed"), 5, needs_proof},
      {"by a path that only leads there", anyone, from("a.test/v2/app/../closed"), 5, needs_proof},
      {"from a host that takes a login", anyone, from("staff.test/v2/app"), 5, needs_proof},
      {"with that login", changed(anyone, &Request::user, "alice"), from("staff.test/v2/app"), 5, granted},
      {"from a host that is denied by now", anyone, from("denied.test/v2/app"), 5, needs_proof},
      {"from loopback", anyone, from("a.test/v2/app", true), 5, denied},
      {"for a client on loopback", changed(anyone, &Request::client, address("::1")), from("a.test/v2/app", true), 5,
       granted},
      {"that was never checked", anyone, from("a.test/v2/app", false, Source::origin), 5, denied},
      {"as a manifest, which it is not", for_manifest, from("a.test/v2/app"), 5, denied},
      {"private, as the origin offered it", member, from("a.test/v2/app"), 5, granted},
      {"private, where it offered something else", member, from("a.test/v2/app"), 6, denied},
  };
  for (const auto& [name, request, object, size, expected] : cases)
    EXPECT_EQ(judge_object(request, object, size, rules), expected) << name;
}

TEST(Entitlement, WhatAnOriginSaysToAnyoneAnswersOnlyAClientThatItCouldNotTellApart) {
  using enum Unnamed;
  const char* const tag = "https://a.test/v2/app/manifests/1";
  const char* const model = "https://a.test/team/m/resolve/main/f";
  const Request by_mirror =
      with(asking("", tag), [](Request& request) { request.mirror_login = MirrorLogin::anonymous; });
  const auto failure = [](Problem::Kind kind) { return Reply::error_page({kind}, {"test", 1}); };
  const auto expect = [](const char* name, const Request& request, const Reply& reply, Unnamed expected) {
    EXPECT_EQ(judge_unnamed(request, reply), expected) << name;
  };
  expect("no digest", asking("Authorization: a", tag), reply_with(200), fetch_as_anyone);
  expect("refused, with a login", asking("Authorization: a", tag), reply_with(401), ask_as_client);
  expect("refused, with an unknown header", asking("X-Tenant: a", model), reply_with(404), ask_as_client);
  expect("refused, and in need of a challenge", asking("", tag), reply_with(401), ask_as_client);
  expect("refused, with the mirror's token", by_mirror, reply_with(401), fetch_as_anyone);
  expect("refused by a hub", asking("", model), reply_with(401), fetch_as_anyone);
  expect("no token", asking("", tag), failure(Problem::Kind::no_token), ask_as_client);
  expect("registry down", asking("", tag), failure(Problem::Kind::cannot_connect), send_answer);
  expect("hub down", asking("", model), failure(Problem::Kind::cannot_connect), fetch_as_anyone);
}

/// An origin that gives one answer to all requests, and a clock that stands still.
struct Permission : testing::Test, Subrequests {
  Task<Reply> answer(std::shared_ptr<const Request> request) override {
    asked.push_back(request->head.method + " " + request->head.fields.joined("Range"));
    now += time_to_answer;
    co_return reply_with(status, lines);
  }

  static Task<> prove(Permission& test, Request request, std::optional<std::uint64_t>& size) {
    const ProofBy method = request.content->is_manifest ? ProofBy::head : ProofBy::one_byte;
    const Proof proof =
        co_await test.permissions.prove(std::make_shared<const Request>(std::move(request)), method, test);
    size = proof.permit ? proof.permit->size : std::nullopt;
  }

  std::optional<std::uint64_t> size_for(const Request& request) {
    asio::io_context loop;
    std::optional<std::uint64_t> size;
    spawn(loop.get_executor(), prove(*this, request, size));
    loop.run();
    return size;
  }

  unsigned status = 206;
  std::string lines = "Content-Range: bytes 0-0/5";
  std::vector<std::string> asked;
  Instant now{};
  Duration time_to_answer{};
  Permissions permissions{[this] { return now; }};
};

TEST_F(Permission, IsForOneClientAndOneUrlAndRunsOutThirtySecondsAfterItWasAskedFor) {
  time_to_answer = 2s;
  ASSERT_EQ(size_for(pulling("Authorization: Bearer a")), 5);
  status = 403;
  time_to_answer = 0s;
  for (const Request& other :
       {pulling(""), pulling("Authorization: Bearer b"), pulling("Authorization: Bearer a", "a.test/v2/other"),
        pulling("Authorization: Bearer a", "b.test/v2/app")}) {
    EXPECT_EQ(size_for(other), std::nullopt) << other.key();
  }
  now = Instant{29s};
  EXPECT_EQ(size_for(pulling("Authorization: Bearer a\nUser-Agent: b\nRange: bytes=1-")), 5);
  now = Instant{30s};
  EXPECT_EQ(size_for(pulling("Authorization: Bearer a")), std::nullopt);
}

TEST_F(Permission, IsProvedByOneByteOfABlobOrTheHeadOfAManifestAndNeverByAPage) {
  size_for(pulling("Authorization: a"));
  size_for(asking("Authorization: a", "https://a.test/v2/app/manifests/" + some_digest.to_string()));
  EXPECT_EQ(size_for(pulling("Authorization: b\nCache-Control: only-if-cached")), std::nullopt);
  EXPECT_THAT(asked, testing::ElementsAre("GET bytes=0-0", "HEAD "));
  status = 200;
  lines = "Content-Type: text/html";
  EXPECT_EQ(size_for(pulling("Authorization: c")), std::nullopt);
}

TEST(FetchPlans, OnlyPublicObjectsShareAKeyAndOnlyPrivateOnesAreAskedForWithCredentials) {
  const Request one = pulling("Authorization: Bearer a\nCookie: b\nUser-Agent: c");
  const Request other = pulling("", "b.test/v2/app");
  const auto for_anyone = [](const Request& request) {
    return own_request(request, FetchPlan::checked_public(request.content->digest.value()));
  };
  const auto for_client = [](const Request& request) {
    const std::string url = request.content->protocol->private_url(request.url, *request.content);
    return own_request(request, FetchPlan::checked_private(url, 5));
  };
  EXPECT_EQ(for_anyone(one).key(), for_anyone(other).key());
  EXPECT_NE(for_client(one).key(), for_client(other).key());
  EXPECT_EQ(for_anyone(one).head.fields, fields("User-Agent: c\nAccept-Encoding: identity"));
  EXPECT_TRUE(for_client(one).has_secrets());
  EXPECT_FALSE(for_client(one).plan.asks_caches());
  EXPECT_FALSE(for_client(one).plan.from_origin().asks_caches());
}

TEST(FetchPlans, NoneOnBehalfOfARequestThatIsNeverStoredUsesTheStoreOrAnotherCache) {
  const Request request = asking("", blob_url("a.test/v2/app"), "never-store = a.test");
  for (const FetchPlan& plan :
       {request.plan, FetchPlan::checked_public(some_digest), FetchPlan::checked_private("a", 5),
        FetchPlan::ordinary("a").anonymous().from_origin()}) {
    const Request made = request.under(plan).under(plan);
    EXPECT_TRUE(made.plan.is_confidential() && !made.is_cacheable() && !made.allows_storing()) << plan.key();
  }
}

TEST(Redirects, TakeNoCredentialToAnotherOriginNorBackFromIt) {
  const auto to = [](const Request& request, std::string location) {
    return follow_up(request, http::response_with(307, {{"Location", std::move(location)}}));
  };
  const Request first = pulling("Authorization: Bearer a\nX-Key: b\nAccept: c");
  const http::Fields with_own_token = fields("Authorization: Bearer own\nAccept: c");
  EXPECT_EQ(to(first, "/moved")->head.fields, first.head.fields);
  for (const char* elsewhere : {"https://b.test/", "https://a.test:444/"}) {
    const Request away = to(first, elsewhere).value();
    const Request back = to(away, "https://a.test/").value();
    EXPECT_EQ(back.head.fields, fields("Accept: c"));
    EXPECT_FALSE(
        fields_after_redirect(fields_after_redirect(with_own_token, first, away), away, back).has("Authorization"));
  }
  EXPECT_FALSE(to(first, "http://a.test/"));
  EXPECT_FALSE(to(first.under(as_anyone(first)), "http://a.test/"));
  EXPECT_TRUE(to(first.under(FetchPlan::checked_public(some_digest)), "http://a.test/"));
}

TEST(Tokens, AChallengeIsFoundAmongOthers) {
  const auto challenge = BearerChallenge::parse(
      R"(Basic realm="https://no.test/", Bearer scope="a:pull,push", realm = "https://t.test/?a", service=s, Other realm="https://no.test/")");
  EXPECT_EQ(challenge.value().token_url("repository:a/b:pull").to_string(),
            "https://t.test/?a&service=s&scope=a:pull%2Cpush");
}

TEST(HeldEnd, ABodyIsCompletedOnlyIfThePipeThatBeganItEndsWhole) {
  for (const Flow ending : {Flow::end, Flow::broken}) {
    const auto pipe = std::make_shared<BodyPipe>();
    const auto stream = with_end_held(MemoryBody::of("abc")->open({0, 3}), 3, std::bind_front(&BodyPipe::ending, pipe));
    std::vector<std::string_view> pieces;
    EXPECT_EQ(stream->poll(pieces, nobody()), Flow::waiting);
    pipe->close(ending);
    EXPECT_EQ(stream->poll(pieces, nobody()), ending);
    EXPECT_EQ(fmt::format("{}", fmt::join(pieces, "")), ending == Flow::end ? "abc" : "ab");
  }
}

TEST(HeldEnd, OrIfItHasItsDigest) {
  for (const std::string_view named : {"abc", "abd"}) {
    int mismatches = 0;
    const Digest digest{Digest::Algorithm::sha256, sha256_of(named)};
    const Taken taken = take(*checked_stream(MemoryBody::of("abc")->open({0, 3}), 3, digest, [&] { ++mismatches; }));
    EXPECT_EQ(taken.bytes, named == "abc" ? "abc" : "ab");
    EXPECT_EQ(taken.flow, named == "abc" ? Flow::end : Flow::broken);
    EXPECT_EQ(mismatches, named == "abc" ? 0 : 1);
  }
}

}  // namespace
}  // namespace translucent::cache
