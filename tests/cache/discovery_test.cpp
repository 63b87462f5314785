#include <gmock/gmock.h>

#include "cache/app/config.h"
#include "cache/peering/icp_answer.h"
#include "cache/routing/translucent/exchange.h"
#include "cache/routing/translucent/last_named.h"
#include "cache/routing/translucent/next_hop_table.h"
#include "icp/encode.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

using Kind = DiscoveryResult::Kind;

const Instant zero{1h};
const NextHop c1{*Endpoint::parse("10.0.2.2:3128")};
const DiscoveryResult found{Kind::found, c1};

IpAddress origin(std::uint8_t number) {
  return IpAddress{IpAddress::V4{198, 51, 100, number}};
}

struct NextHops : testing::Test {
  void discover(const DiscoveryResult& result, Instant now = zero) {
    ASSERT_TRUE(table.consult(key, now).ask);
    table.learn(key, result, now);
  }

  NextHopTable table{60s, 100ms};
  NextHopTable::Key key = table.key_for(origin(1), 0, "/a");
};

TEST_F(NextHops, RequestsShareOneDiscoveryAndOneDeadline) {
  EXPECT_TRUE(table.prepare(key, zero));
  const auto joined = table.consult(table.key_for(origin(1), 0, "/b"), zero + 99ms);
  EXPECT_FALSE(joined.ask);
  EXPECT_EQ(joined.wait_until, zero + 100ms);
  EXPECT_FALSE(table.consult(key, zero + 100ms).wait_until);
  EXPECT_TRUE(table.consult(table.key_for(origin(1), 1, "/a"), zero).ask);
}

TEST_F(NextHops, AnAnswerInUseIsRefreshedWithoutAWait) {
  discover(found);
  EXPECT_FALSE(table.consult(key, zero + 29s).ask);

  const auto refreshing = table.consult(key, zero + 30s);
  EXPECT_TRUE(refreshing.ask);
  EXPECT_EQ(refreshing.next_hop, c1);
  EXPECT_FALSE(refreshing.wait_until);
}

TEST_F(NextHops, AnAnswerLastsForTheTtlOrTheRoutersLifetime) {
  discover(found);
  EXPECT_EQ(table.remembered(zero + 59s).size(), 1);
  EXPECT_EQ(table.remembered(zero + 60s).size(), 0);
  discover({Kind::found, c1, 5s}, zero + 60s);
  EXPECT_FALSE(table.consult(key, zero + 65s).next_hop);
}

TEST_F(NextHops, NoneIsRememberedToo) {
  discover({Kind::unreachable});
  const auto decision = table.consult(key, zero + 29s);
  EXPECT_FALSE(decision.ask || decision.wait_until || decision.next_hop);
}

TEST_F(NextHops, ASilentOriginIsAskedAgainButNotWaitedFor) {
  discover({Kind::unanswered});
  const auto decision = table.consult(key, zero + 1h);
  EXPECT_TRUE(decision.ask);
  EXPECT_FALSE(decision.wait_until);
}

TEST_F(NextHops, ALateAnswerServesLaterRequests) {
  table.consult(key, zero);
  table.note_timed_out_wait(key);
  table.learn(key, found, zero + 1s);
  EXPECT_EQ(table.consult(key, zero + 2s).next_hop, c1);
}

TEST_F(NextHops, AfterThreeVainWaitsNobodyWaitsUntilARouterAnswers) {
  const auto waits_for = [&](std::uint8_t number) {
    return table.consult({origin(number)}, zero).wait_until.has_value();
  };
  for (std::uint8_t number = 1; number <= 3; ++number) {
    EXPECT_TRUE(waits_for(number));
    table.note_timed_out_wait({origin(number)});
    table.note_timed_out_wait({origin(number)});
  }
  EXPECT_FALSE(waits_for(4));
  table.learn({origin(4)}, found, zero);
  EXPECT_TRUE(waits_for(5));
}

TEST_F(NextHops, AFailedHopIsDroppedAndTriedAgainLater) {
  discover(found);
  table.drop(c1.proxy, zero);
  discover(found, zero + 4s);
  EXPECT_FALSE(table.latest(key));
  discover(found, zero + 9s);
  EXPECT_EQ(table.latest(key), c1);
}

TEST_F(NextHops, ADeadEndIsAvoidedForThatOriginAlone) {
  discover(found);
  table.drop(c1.proxy, zero, key);
  discover(found, zero + 299s);
  EXPECT_FALSE(table.latest(key));

  key.origin = origin(2);
  discover(found, zero + 299s);
  EXPECT_EQ(table.latest(key), c1);
}

TEST_F(NextHops, WithATtlOfZeroEachMissHasOneExchange) {
  table.reset(0s, 100ms);
  key = table.key_for(origin(1), 0, "/a");
  EXPECT_NE(key, table.key_for(origin(1), 0, "/b"));
  discover(found);

  ASSERT_TRUE(table.prepare(key, zero));
  table.learn(key, found, zero);
  const auto announced = table.consult(key, zero + 1ms);
  EXPECT_FALSE(announced.ask);
  EXPECT_EQ(announced.next_hop, c1);
  EXPECT_TRUE(table.consult(key, zero + 2ms).ask);
}

TEST_F(NextHops, DiscoveriesUnderWayAreBounded) {
  for (unsigned hops = 0; hops < NextHopTable::max_asking; ++hops) ASSERT_TRUE(table.prepare({origin(9), hops}, zero));
  const auto decision = table.consult(key, zero);
  EXPECT_FALSE(decision.ask || decision.wait_until);
}

TEST_F(NextHops, ANewAddressOfAKnownNameIsUsedAtOnceAndAskedForInTheBackground) {
  key = table.key_for(origin(1), 0, "https://cdn.test/");
  discover(found);
  const auto moved = table.consult(table.key_for(origin(2), 0, "https://cdn.test/"), zero + 2s);
  EXPECT_TRUE(moved.ask && moved.next_hop == c1 && !moved.wait_until);
  EXPECT_FALSE(table.consult(table.key_for(origin(3), 0, "https://other.test/"), zero).next_hop);
  EXPECT_FALSE(table.consult(table.key_for(origin(4), 0, "https://cdn.test/"), zero + 60s).next_hop);
}

TEST_F(NextHops, OneLostPacketDoesNotCostANameItsAnswerAndADeadEndCostsAllItsAddresses) {
  key = table.key_for(origin(1), 0, "https://cdn.test/");
  discover(found);
  key.origin = origin(2);
  discover({Kind::unanswered});
  EXPECT_EQ(table.consult(key, zero + 1s).next_hop, c1);
  table.drop(c1.proxy, zero + 1s, key);
  key.origin = origin(3);
  discover(found, zero + 2s);
  EXPECT_FALSE(table.consult(key, zero + 2s).next_hop);
}

TEST_F(NextHops, OnceARouterHasAnsweredWaitsFollowItsRoundTrip) {
  EXPECT_EQ(table.consult(key, zero).wait_until, zero + 100ms);
  table.note_timed_out_wait(key);
  EXPECT_EQ(table.note_router_answer(key, 150ms, zero + 150ms), 700ms);
  EXPECT_GT(table.consult(key, zero + 200ms).wait_until, zero + 850ms);
  EXPECT_EQ(table.consult({origin(2)}, zero + 1s).wait_until, zero + 1400ms);
  table.note_round_trip(1h);
  EXPECT_EQ(table.consult({origin(3)}, zero + 1s).wait_until, zero + 3100ms);
}

NextHop hub_at(std::uint8_t subnet, std::uint8_t named) {
  Members members;
  for (std::uint8_t host = 1; host <= 3; ++host)
    members.push_back({.id = subnet * 10U + host, .http_port = 3128, .ipv4 = {10, 0, subnet, host}});
  return {.proxy = http_of(members[named], true), .members = std::make_shared<const Members>(members)};
}

TEST(LastNamed, KeepsEachMeshOnceAndOnlyTheLatestFew) {
  LastNamed last;
  for (std::uint8_t named = 0; named < 3; ++named) last.note({hub_at(1, named), start});
  EXPECT_EQ(last.all().size(), 1);
  for (std::uint8_t subnet = 2; subnet < 9; ++subnet) last.note({hub_at(subnet, 0), start});
  EXPECT_EQ(last.all().size(), LastNamed::capacity);
  EXPECT_EQ(last.all().front().next_hop.proxy, hub_at(8, 0).proxy);
}

TEST(LastNamed, OutlastsARestartButNeitherItsTimeNorItsTrust) {
  LastNamed last;
  last.note({hub_at(1, 0), start});
  const LastNamed restored = *LastNamed::parse(last.take_text().value());
  EXPECT_FALSE(last.take_text());

  DiscoverySettings settings{.trusted = private_ranges(), .stale_if_offline = 1h};
  EXPECT_EQ(*restored.usable(settings, start + 59min).at(0).members, *hub_at(1, 0).members);
  EXPECT_TRUE(restored.usable(settings, start + 1h).empty());
  settings.keyring = *Keyring::parse(std::array{ConfigLine{"key", "0123456789abcdef"}}, "key");
  EXPECT_TRUE(restored.usable(settings, start).empty());
  EXPECT_TRUE(restored.usable({.trusted = {*Prefix::parse("10.9.0.0/16")}, .stale_if_offline = 1h}, start).empty());
}

TEST(Exchange, MembersAreTrustedAsANextHopIs) {
  const Keyring key = *Keyring::parse(std::array{ConfigLine{"key", "0123456789abcdef"}}, "key");
  const std::string items = icp::encode_members(std::array{icp::Member{.id = 1, .ipv4 = {10, 0, 0, 1}},
                                                           icp::Member{.id = 2, .ipv4 = {198, 51, 100, 1}},
                                                           icp::Member{.id = 3, .ipv4 = {127, 0, 0, 1}}});
  const auto count_taken = [&](bool is_signed, const DiscoverySettings& settings) {
    icp::Extensions extensions{.members = items};
    if (is_signed) extensions.signature.emplace();
    auto list = icp::encode(icp::NextHop{{7}, {}, "u", extensions}).value();
    auto reply = icp::encode(icp::Reply{icp::Opcode::miss, {7}, "u", extensions}).value();
    for (auto* datagram : {&list, &reply}) {
      if (is_signed) key.sign(*datagram);
    }
    const auto from_agent = read_member_list(list, {{7}, {}, "u"}, settings);
    const std::size_t count = from_agent ? from_agent->members.size() : 0;
    EXPECT_EQ(read_cache_reply(reply, {{7}, {}, "u"}, settings)->members.size(), count);
    return count;
  };
  EXPECT_EQ(count_taken(false, {.trusted = private_ranges()}), 1);
  EXPECT_EQ(count_taken(false, {.trusted = private_ranges(), .keyring = key}), 0);
  EXPECT_EQ(count_taken(true, {.trusted = private_ranges(), .keyring = key}), 2);
}

TEST(Exchange, DisclosesNoSecretOfTheUrl) {
  EXPECT_EQ(url_for_discovery(*http::Url::parse("http://me:pw@a:81/path?token=1")), "http://a:81/path");
  EXPECT_EQ(url_for_discovery(*http::Url::parse("https://a/path?token=1")), "https://a/");
  EXPECT_EQ(url_for_discovery(*http::Url::parse("http://a/" + std::string(5000, 'p'))).size(), 1024);
}

TEST(Exchange, TrustsOnlyNextHopsInsideTheTrustedRanges) {
  const icp::Query query{{.request_number = 7}, {}, "u"};
  const auto is_trusted = [&](std::string_view cache, std::vector<Prefix> ranges) {
    const auto datagram = icp::encode(icp::NextHop::replying_to(query, {}, IpAddress::parse(cache)->v4())).value();
    return static_cast<bool>(read_router_reply(datagram, query, {.trusted = std::move(ranges)}));
  };
  EXPECT_TRUE(is_trusted("192.168.0.9", private_ranges()));
  EXPECT_FALSE(is_trusted("198.51.100.2", private_ranges()));
  const std::vector everything{*Prefix::parse("0.0.0.0/0")};
  EXPECT_TRUE(is_trusted("198.51.100.2", everything));
  for (const char* never : {"127.0.0.1", "169.254.0.1", "224.0.0.1"}) {
    EXPECT_FALSE(is_trusted(never, everything)) << never;
  }
}

struct IcpAnswers : testing::Test {
  IcpAnswers() { EXPECT_TRUE(config.options().read_lines(split_config("listen = 8080", "")) && config.finish()); }

  static IcpQuery question(const icp::Message& message, std::string_view from = "10.0.0.1") {
    return IcpQuery::of(message, *IpAddress::parse(from), {}).value();
  }

  Config config;
};

TEST_F(IcpAnswers, AHitIsFreshForThirtyMoreSeconds) {
  const auto asked = question(icp::Query{{.request_number = 7}, {}, "http://a/"});
  const auto stored = head("Cache-Control: max-age=60");
  EXPECT_EQ(answer(asked, stored.get(), config.icp(), start + 30s),
            (icp::Reply{icp::Opcode::hit, {.request_number = 7}, "http://a/"}));
  EXPECT_EQ(answer(asked, stored.get(), config.icp(), start + 31s).opcode, icp::Opcode::miss);
}

TEST_F(IcpAnswers, OnlyTheReplyToOpcode13NamesTheHttpPort) {
  EXPECT_EQ(answer(question(icp::NoInterceptQuery{.url = "u"}), nullptr, config.icp(), start).extensions.http_port,
            8080);
  EXPECT_EQ(answer(question(icp::Query{.url = "u"}), nullptr, config.icp(), start).extensions, icp::Extensions{});
}

TEST_F(IcpAnswers, RefusesStrangersAndBadUrlsAndNeverAnswersAReply) {
  const icp::Query query{.url = "http://a/"};
  EXPECT_EQ(check_query(question(query, "198.51.100.2"), config.icp(), false).error(), icp::Opcode::denied);
  EXPECT_EQ(check_query(question(icp::Query{.url = "nonsense"}), config.icp(), false).error(), icp::Opcode::error);
  EXPECT_EQ(check_query(question(query), config.icp(), true).error(), icp::Opcode::miss_no_fetch);
  EXPECT_FALSE(IcpQuery::of(icp::Reply{.url = "http://a/"}, {}, {}));
}

TEST(LoadMeter, FollowsTheScarcerOfConnectionsAndProcessorTime) {
  LoadMeter meter;
  EXPECT_EQ(meter.measure(0, 100, 5s, zero).level, 1);
  EXPECT_EQ(meter.measure(0, 100, 5500ms, zero + 1s).level, 8);
  EXPECT_EQ(meter.measure(0, 100, 7s, zero + 2s).level, 15);
  EXPECT_FALSE(meter.measure(89, 100, 7s, zero + 3s).is_full);
  EXPECT_TRUE(meter.measure(90, 100, 7s, zero + 3s).is_full);
}

}  // namespace
}  // namespace translucent::cache
