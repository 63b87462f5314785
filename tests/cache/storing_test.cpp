#include "cache/fetch/storing.h"

#include <gmock/gmock.h>

#include "cache/body/memory_body.h"
#include "cache/message/reply.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

const UpstreamInfo from_origin{
    .length = 4, .timing = {start, start}, .way = direct_way, .server = address("192.0.2.1")};

FetchedHead assessed(const Request& request, unsigned status, std::string_view lines,
                     UpstreamInfo upstream_info = from_origin) {
  upstream_info.status = status;
  return classify_response(request, request.head.fields, http::response_with(status, fields(lines)), upstream_info, {},
                           {"test", 1});
}

TEST(StoreChoice, AFetchAsksWithItsOwnConditionsAndRange) {
  const auto tagged = head("ETag: \"a\"\nLast-Modified: " + date(-1h));
  const auto personal = head("ETag: \"a\"\nLast-Modified: " + date(-1h), "Cookie: mine");
  const Request conditional = get("If-None-Match: \"b\"");

  EXPECT_EQ(changed_fields(conditional, nullptr, {}), std::nullopt);
  EXPECT_EQ(changed_fields(conditional, tagged.get(), {.is_conditional = true}),
            fields("If-None-Match: \"a\"\nIf-Modified-Since: " + date(-1h)));
  EXPECT_EQ(changed_fields(conditional, personal.get(), {.is_conditional = true}), fields("If-None-Match: \"a\""));
  EXPECT_EQ(changed_fields(conditional, tagged.get(), {}), fields(""));
  EXPECT_EQ(changed_fields(get(), nullptr, {.is_reload = true}), fields("Cache-Control: no-cache"));
  EXPECT_EQ(changed_fields(get(), nullptr, {.range = {{5, 10}}}), fields("Range: bytes=5-9"));
  EXPECT_EQ(changed_fields(get(), nullptr, {.range = {{5, open_end}}}), fields("Range: bytes=5-"));
}

TEST(StoreChoice, HowAResponseCameDecidesWhoMayHaveIt) {
  const auto changed = [](const std::function<void(UpstreamInfo&)>& change) {
    UpstreamInfo upstream_info = from_origin;
    change(upstream_info);
    return assessed(get(), 200, "Cache-Control: max-age=60\nSet-Cookie: a", upstream_info);
  };
  const FetchedHead plain = changed([](UpstreamInfo&) {});
  EXPECT_EQ(plain.personal_fields, fields("Set-Cookie: a"));
  EXPECT_FALSE(plain.head->head.fields.has("Set-Cookie"));
  EXPECT_TRUE(plain.is_stored);
  EXPECT_FALSE(plain.head->provenance.is_local);

  EXPECT_FALSE(changed([](UpstreamInfo& late) { late.is_superseded = true; }).is_stored);
  EXPECT_FALSE(changed([](UpstreamInfo& owned) { owned.peer_request = PeerRequestKind::fetch_for_mesh; }).is_stored);
  EXPECT_TRUE(changed([](UpstreamInfo& local) { local.server = address("::1"); }).head->provenance.is_local);
  EXPECT_TRUE(changed([](UpstreamInfo& local) { local.is_for_this_host = true; }).head->provenance.is_local);
}

TEST(StoreChoice, AResponseIsStoredWholeInSlicesOrNotAtAll) {
  using enum StorePlan::Form;
  const Object none;
  const Object stale{head("Cache-Control: max-age=60\nETag: \"a\""), MemoryBody::of("body")};
  const Request for_part = get().for_part({{96, 100}});
  const char* const fresh = "Cache-Control: max-age=60\nETag: \"b\"";
  const std::string last_bytes = std::string{fresh} + "\nContent-Range: bytes 96-99/100";

  const std::vector<std::tuple<const char*, Request, unsigned, std::string, Object, StorePlan>> cases{
      {"a first copy", get(), 200, fresh, none, {whole, false}},
      {"a new version", get(), 200, fresh, stale, {whole, true}},
      {"one that may not be stored", get(), 200, "Cache-Control: no-store\nETag: \"b\"", stale, {nothing, true}},
      {"HEAD", with(get(), [](Request& request) { request.head.method = "HEAD"; }), 200, fresh, none, {nothing, false}},
      {"an error with a lifetime", get(), 503, "Cache-Control: max-age=60", none, {whole, false}},
      {"the same over a good copy", get(), 503, "Cache-Control: max-age=60", stale, {nothing, false}},
      {"the part that was wanted", for_part, 206, last_bytes, none, {slices, false}},
      {"another part", get().for_part({{0, 4}}), 206, last_bytes, none, {nothing, false}},
      {"a part that is not as long as it says",
       for_part,
       206,
       std::string{fresh} + "\nContent-Range: bytes 90-99/100",
       none,
       {nothing, false}},
      {"a client's own suffix", get("Range: bytes=-4"), 206, last_bytes, none, {slices, false}},
      {"any other range of its own", get("Range: bytes=96-"), 206, last_bytes, none, {nothing, false}},
  };
  for (const auto& [name, request, status, lines, stored, expected] : cases) {
    EXPECT_EQ(plan_storing(request, assessed(request, status, lines), stored, true), expected) << name;
  }
}

TEST(StoreChoice, A304RenewsTheCopyOfAllOnlyIfItIsForAll) {
  const auto stale = head("ETag: \"a\"");
  const std::vector<std::tuple<const char*, const char*, NotModifiedAction>> cases{
      {"", "ETag: \"a\"", NotModifiedAction::update},
      {"Cookie: mine", "ETag: \"a\"", NotModifiedAction::leave},
      {"", "ETag: \"a\"\nCache-Control: private", NotModifiedAction::erase},
      {"", "ETag: \"a\"\nCache-Control: no-store", NotModifiedAction::erase},
  };
  for (const auto& [asked, lines, expected] : cases) {
    EXPECT_EQ(plan_renewal(assessed(get(asked), 200, lines), *stale), expected) << asked << lines;
  }
}

TEST(StoreChoice, AResponseThatIsNotStoredEndsCollapsingForAWhile) {
  EXPECT_EQ(time_without_collapsing(get(), {.upstream_status = 200}, true), 120s);
  EXPECT_EQ(time_without_collapsing(get(), {.upstream_status = 503}, true), 5s);
  EXPECT_EQ(time_without_collapsing(get(), {.upstream_status = 200}, false), std::nullopt);
  EXPECT_EQ(time_without_collapsing(get("Authorization: a"), {.upstream_status = 200}, true), std::nullopt);
}

TEST(StoreChoice, AChangeInvalidatesItsUrlAndThoseThatItNamesOnItsOrigin) {
  const Request post = with(get(), [](Request& request) { request.head.method = "POST"; });
  const auto created = http::response_with(201, fields("Location: /new\nContent-Location: http://other.test/x"));
  EXPECT_THAT(urls_invalidated_by(post, created),
              testing::ElementsAre("http://origin.test/file", "http://origin.test/new"));
  EXPECT_THAT(urls_invalidated_by(post, http::response_with(500)), testing::IsEmpty());
  EXPECT_THAT(urls_invalidated_by(get(), created), testing::IsEmpty());
  const Request pinned = with(post, [](Request& request) { request.pinned_address = address("192.0.2.9"); });
  EXPECT_THAT(urls_invalidated_by(pinned, created), testing::IsEmpty());
}

}  // namespace
}  // namespace translucent::cache
