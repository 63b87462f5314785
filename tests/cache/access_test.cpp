#include <gmock/gmock.h>

#include "cache/stats/access_entry.h"
#include "cache/upstream/route_choice.h"
#include "tests/cache/configured.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

TEST(ClientAccess, GroupsNestAndADenialWins) {
  const Config config = configured(R"(
      allow = staff
      deny = 10.1.9.0/24
      group = lab = 10.1.0.0/16
      group = staff=lab, loopback 192.0.2.7)");
  for (const char* client : {"10.1.0.1", "127.0.0.1", "::1", "192.0.2.7"}) {
    EXPECT_TRUE(config.client.clients.admits(address(client))) << client;
  }
  for (const char* client : {"10.1.9.1", "10.2.0.1"})
    EXPECT_FALSE(config.client.clients.admits(address(client))) << client;
  EXPECT_THAT(
      [] { configured("\nallow = staf"); },
      testing::ThrowsMessage<std::runtime_error>(testing::StartsWith("conf:2: allow: there is no group 'staf'")));
}

TEST(DestinationAccess, MatchesWholeLabelsAndResolvedAddresses) {
  const auto access = configured(R"(
      allow-destination = .example.org, mirror.test, 198.51.100.0/24
      deny-destination = secret.example.org, 198.51.100.9)")
                          .client.destinations;
  const IpAddress anywhere = address("203.0.113.1");
  for (const char* host : {"example.org", "a.b.example.org", "mirror.test."}) {
    EXPECT_TRUE(access.admits(host, anywhere)) << host;
  }
  for (const char* host : {"badexample.org", "a.mirror.test", "secret.example.org."}) {
    EXPECT_FALSE(access.admits(host, anywhere)) << host;
  }
  EXPECT_TRUE(access.admits("other.test", address("198.51.100.1")));
  EXPECT_FALSE(access.admits("example.org", address("198.51.100.9")));
}

TEST(DestinationAccess, LoopbackIsForLoopbackClientsAndLinkLocalForNobody) {
  const auto permits = [](std::string_view client, std::string_view target) {
    return static_cast<bool>(permitted_addresses({address(target)}, {.client = address(client)}, {}));
  };
  EXPECT_TRUE(permits("127.0.0.1", "127.0.0.2"));
  for (const char* target : {"127.0.0.2", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::"}) {
    EXPECT_FALSE(permits("10.0.0.1", target)) << target;
  }
  for (const char* target : {"169.254.7.7", "fe80::1", "::ffff:169.254.7.7"}) {
    EXPECT_FALSE(permits("127.0.0.1", target)) << target;
  }
}

TEST(ClientGroups, AGroupFileTakesQuotedValues) {
  ClientGroups groups;
  EXPECT_TRUE(groups.define_all(split_config("a = \"10.0.0.0/8\"\nb='192.0.2.0/24, a' # both", "file")));
  EXPECT_EQ(groups.ranges_in("b")->size(), 2);
}

TEST(AccessRule, ADotAfterTheHostGetsPastNoPattern) {
  const AccessRule rule = valid(AccessRule::parse(R"(deny url=a\.test[/:])", {}));
  const http::Url url = valid(http::Url::parse("http://a.test./"));
  for (const char* method : {"GET", "CONNECT"}) EXPECT_EQ(rule.judge({{}, method, url}), AccessVerdict::deny) << method;
}

TEST(AccessRule, AStrayPercentSignHidesNoEncodedLetter) {
  const AccessRule rule = valid(AccessRule::parse("deny url=/secret", {}));
  for (const char* text : {"http://a.test/secre%74?%", "http://a.test/%zz/%73ecret"}) {
    EXPECT_EQ(rule.judge({{}, "GET", valid(http::Url::parse(text))}), AccessVerdict::deny) << text;
  }
}

TEST(ClientGroups, AGroupThatIsYetToComeHidesNoMistakeBesideIt) {
  const ClientGroups groups;
  EXPECT_FALSE(groups.ranges_in("later"));
  EXPECT_EQ(groups.ranges_in("later, 10.0.0.0/8", ClientGroups::Unknown::empty)->size(), 1);
  EXPECT_FALSE(groups.ranges_in("later, 10.0.0.0/99", ClientGroups::Unknown::empty));
}

TEST(AccessEntry, IsOneLineOfTenFieldsWhateverTheNetworkSent) {
  const AccessEntry entry{
      .ended = start + 7ms,
      .elapsed = 12ms,
      .client = address("10.0.0.1"),
      .method = "GET",
      .url = "http://a/\x1b[2J b?token=secret",
      .cache_status = {.outcome = CacheStatus::Outcome::uri_miss, .detail = direct_way, .server = address("192.0.2.1")},
      .status = 200,
      .content_type = "text/x y; charset=z",
      .bytes_sent = 345};
  EXPECT_EQ(
      entry.to_line(),
      "1800000000.007     12 10.0.0.1 TCP_MISS/200 345 GET http://a/%1B[2J%20b? - HIER_DIRECT/192.0.2.1 text/x%20y\n");
}

}  // namespace
}  // namespace translucent::cache
