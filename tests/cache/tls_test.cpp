#include <gmock/gmock.h>

#include "cache/client/mirror_credentials.h"
#include "cache/fetch/reply_choice.h"
#include "cache/net/tls/server.h"
#include "cache/routing/keyed_links.h"
#include "cache/store/record.h"
#include "common/error.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

struct AuthorityTest : testing::Test {
  ~AuthorityTest() override { remove_all(directory); }

  Authority made_for(const std::vector<std::string>& hosts, Duration lifetime = std::chrono::days{365}) const {
    valid(Authority::create(directory, hosts, lifetime, now));
    return valid(Authority::load(directory));
  }

  const std::filesystem::path directory =
      std::filesystem::temp_directory_path() / fmt::format("authority-{:x}", random_id());
  const WallTime now = std::chrono::floor<std::chrono::seconds>(WallClock::now());
};

TEST_F(AuthorityTest, CoversItsHostsAndDomainsAndNothingBesideOrUnderThem) {
  const Authority authority = made_for({"A.example", ".b.example", "c.example", "files.c.example"});
  for (const char* host : {"a.example", "b.example", "x.y.b.example", ".b.example", "c.example", "files.c.example"})
    EXPECT_TRUE(authority.covers(host)) << host;
  for (const char* host : {"x.a.example", ".a.example", "aa.example", "example", "a.example.org"})
    EXPECT_FALSE(authority.covers(host)) << host;
}

TEST_F(AuthorityTest, ItsCertificatesAreKeptRenewedInTimeAndBounded) {
  CertificateTable table{made_for({".example"}, std::chrono::days{8})};
  const Certificate first = table.certificate_for("a.example", now);
  EXPECT_EQ(expiry_of(first), now + std::chrono::days{7});
  EXPECT_EQ(table.certificate_for("a.example", now + 84h - 1s), first);

  const Certificate second = table.certificate_for("a.example", now + 84h);
  EXPECT_NE(second, first);
  EXPECT_EQ(expiry_of(second), table.expiry()) << "none outlasts its authority";
  EXPECT_NE(table.certificate_for("a.example", now), second) << "the clock was set back";

  for (std::size_t count = 0; count <= CertificateTable::capacity; ++count)
    table.certificate_for(fmt::format("h{}.example", count), now);
  EXPECT_EQ(table.size(), CertificateTable::capacity);
}

TEST_F(AuthorityTest, HasACertificateForItsListedHostsOnEveryDayAndNoneThatLastsTooLong) {
  using std::chrono::days;
  const Authority authority = made_for({"a.example", ".b.example", ".test"}, days{1825});
  for (WallTime time = now; time < authority.expiry(); time += days{1}) {
    const WallTime end = expiry_of(authority.listed_certificate("a.example", time));
    ASSERT_GE(end, std::min<WallTime>(time + Authority::leaf_lifetime, authority.expiry()));
    ASSERT_LE(end, time + days{395}) << "it would not have begun";
  }
  for (const char* host : {"b.example", "x.b.example"}) EXPECT_TRUE(authority.listed_certificate(host, now)) << host;
  for (const char* host : {"x.a.example", "x.y.b.example", "x.test"})
    EXPECT_FALSE(authority.listed_certificate(host, now)) << host;
}

TEST(PeerKeys, ASealedUrlShowsOnlyItsOriginAndOpensOnlyWithItsKey) {
  const auto keys = [](std::string_view letters) {
    std::string text;
    for (const char letter : letters) text += std::string(32, letter) + "\n";
    return *PeerKeys::parse(split_config(text, "file"), "file");
  };
  const std::string url = "https://a.test:8443/secret?token";
  const std::string sealed = keys("a").seal(url);

  EXPECT_THAT(sealed, testing::MatchesRegex("https://a.test:8443/.translucent/sealed/[0-9a-f]+"));
  EXPECT_NE(keys("a").seal(url), sealed);
  EXPECT_EQ(keys("a").seal(url + "-longer").size(), sealed.size());
  EXPECT_EQ(keys("ba").open(sealed), url);
  EXPECT_EQ(keys("b").open(sealed), std::nullopt);
  EXPECT_EQ(keys("a").open(sealed.substr(0, sealed.size() - 2)), std::nullopt);
}

TEST(KeylessCaches, OneCallerAMinuteTriesAgain) {
  using enum KeylessCaches::State;
  Metrics metrics;
  KeylessCaches caches{metrics};
  const Endpoint proxy{address("10.0.0.2"), 3128};
  const Instant failed{1h};
  EXPECT_EQ(caches.state_of(proxy, failed), unknown);

  caches.add(proxy, failed);
  EXPECT_EQ(caches.state_of(proxy, failed + 59s), keyless);
  EXPECT_EQ(caches.state_of(proxy, failed + 60s), due_for_retry);
  EXPECT_EQ(caches.state_of(proxy, failed + 61s), keyless);
}

TEST(Believing, AnHttpsResponseIsServedUnaskedOnlyFromASourceThatVouchesForIt) {
  using enum Source;
  const std::vector<std::tuple<const char*, Source, bool, StoredVerdict>> cases{
      {"http://a.test/", unrecorded, false, StoredVerdict::serve},
      {"https://a.test/", origin, false, StoredVerdict::serve},
      {"https://a.test/", keyed_link, false, StoredVerdict::serve},
      {"https://a.test/", clear, true, StoredVerdict::serve},
      {"https://a.test/", clear, false, StoredVerdict::stale},
      {"https://a.test/", unrecorded, true, StoredVerdict::stale}};
  for (const auto& [url, source, trusts_clear, expected] : cases) {
    const auto record = Record::decode(Record{url, response("Cache-Control: max-age=60"), {.source = source}}.encode());
    const auto stored =
        as_believed(get("", url), Head::make(record->response, {"test", 1}, record->provenance), trusts_clear);
    EXPECT_EQ(judge_stored(get("", url), *stored, start), expected) << url << static_cast<int>(source);
  }
}

TEST(MirrorCredentials, BelongToTheFirstHostUntilAnHourWithoutUse) {
  MirrorCredentials credentials;
  const auto is_meant_for = [&](std::string_view client, std::string_view host, Instant now) {
    Request request = get("Authorization: secret", fmt::format("https://{}/", host));
    request.client = address(client);
    return credentials.meant_for_others(request, now).size() == 0;
  };
  const Instant first{1h};
  EXPECT_TRUE(is_meant_for("10.0.0.1", "a.test", first));
  EXPECT_FALSE(is_meant_for("10.0.0.1", "b.test", first + 59min));
  EXPECT_TRUE(is_meant_for("10.0.0.2", "b.test", first));
  EXPECT_TRUE(is_meant_for("10.0.0.1", "b.test", first + 2h));
}

}  // namespace
}  // namespace translucent::cache
