#include "router-agent/decide.h"

#include <gmock/gmock.h>

#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "router-agent/loop_guard.h"
#include "router-agent/verdict_runs.h"
#include "tests/property.h"

namespace translucent::agent {
namespace {

using Packet = std::vector<std::uint8_t>;

const icp::Query query{{.request_number = 7, .option_data = 1}, {}, "http://origin/a"};

Packet packet(std::string_view from, std::string_view to, const icp::Message& message = query) {
  Packet bytes = icp::encode(message).value();
  bytes.insert(bytes.begin(), udp_overhead_to(Endpoint::parse(to, 3130)->address), 0);
  write_udp_headers(bytes, *Endpoint::parse(from, 40'000), *Endpoint::parse(to, 3130));
  return bytes;
}

Packet changed(Packet bytes, std::size_t offset, std::uint8_t value) {
  bytes.at(offset) = value;
  return bytes;
}

struct Decide : testing::Test {
  void list(std::string_view caches) { rotation = Rotation{*parse_caches(split_config(caches, "caches"))}; }

  Verdict on(Packet bytes) {
    latest = std::move(bytes);
    return decide(latest, {rules, rotation, selector, limiter, *IpAddress::parse("10.0.1.3"), now});
  }

  Answer answer_to(std::string_view from, std::string_view to) { return std::get<Answer>(on(packet(from, to))); }
  std::string_view reason_for(const Packet& bytes) { return name_of(std::get<Pass>(on(bytes)).reason); }

  Rules rules;
  Rotation rotation{{*Cache::parse("10.0.2.2 members=10.0.2.7")}};
  Selector selector;
  RateLimiter limiter;
  Instant now{1h};
  Packet latest;
  const Packet good = packet("10.0.1.1", "198.51.100.2");
};

TEST_F(Decide, AnswersFromTheQueriedAddressToThePacketsSource) {
  icp::Query forged = query;
  forged.header.sender = {192, 0, 2, 99};

  const auto answer = std::get<Answer>(on(packet("10.0.1.1", "198.51.100.2", forged)));

  EXPECT_EQ(answer.from.to_string(), "198.51.100.2:3130");
  EXPECT_EQ(answer.to.to_string(), "10.0.1.1:40000");
  EXPECT_EQ(answer.message, (icp::NextHop{{7, 0, 1, {10, 0, 1, 3}}, {10, 0, 2, 2}, "http://origin/a"}));
}

TEST_F(Decide, NamesTheCachesInTurnWithWhatIsSpecialAboutEach) {
  list("10.0.2.2\n10.0.2.3:4000 lifetime=5s\nfd00::4");
  const auto next = [&] { return answer_to("10.0.1.1", "198.51.100.2").message; };

  EXPECT_EQ(next().extensions, icp::Extensions{});
  EXPECT_EQ(next().extensions, (icp::Extensions{.icp_port = 4000, .lifetime = std::chrono::seconds{5}}));
  EXPECT_EQ(next().address, (icp::Ipv4{10, 0, 2, 2}));
  EXPECT_EQ(answer_to("fd00::1", "2001:db8::2").message.extensions.ipv6_next_hop, IpAddress::parse("fd00::4")->v6());
}

TEST_F(Decide, PassesEverythingElseAndSaysWhy) {
  const Packet unchecked = changed(changed(good, 26, 0), 27, 0);
  const Packet good6 = packet("fd00::1", "2001:db8::2");
  const std::vector<std::pair<Packet, PassReason>> cases{
      {changed(good, 6, 0x20), PassReason::fragment},
      {changed(good, 7, 0x01), PassReason::fragment},
      {changed(good6, 6, 44), PassReason::fragment},
      {{good.begin(), good.end() - 1}, PassReason::malformed_udp},
      {{good6.begin(), good6.end() - 1}, PassReason::malformed_udp},
      {changed(good, 55, 'X'), PassReason::wrong_checksum},
      {changed(changed(good6, 46, 0), 47, 0), PassReason::wrong_checksum},
      {changed(unchecked, 29, 3), PassReason::malformed_icp},
      {packet("10.0.1.1", "198.51.100.2", icp::NoInterceptQuery{.url = "u"}), PassReason::not_a_query},
      {packet("10.0.1.1", "239.1.1.1"), PassReason::not_unicast},
      {packet("10.0.1.1:3130", "198.51.100.2"), PassReason::peer_traffic},
      {packet("10.0.2.2", "198.51.100.2"), PassReason::from_own_cache},
      {packet("10.0.2.7", "198.51.100.2"), PassReason::from_own_cache},
      {packet("10.0.1.1", "10.0.2.2"), PassReason::to_own_cache},
      {packet("10.9.0.1", "198.51.100.2"), PassReason::exempt},
      {packet("10.0.1.1", "10.9.0.1"), PassReason::exempt},
      {packet("192.0.2.1", "198.51.100.2"), PassReason::not_a_client},
  };
  rules.exempt = {*Prefix::parse("10.9.0.0/16")};
  for (const auto& [bytes, reason] : cases) EXPECT_EQ(reason_for(bytes), name_of(reason));
  list("");
  EXPECT_EQ(reason_for(good), "no_live_cache");
}

TEST_F(Decide, Port3130AloneDoesNotMakePeerTraffic) {
  const Packet bytes = packet("10.0.1.1:3130", "198.51.100.2", icp::Query{{.sender = {10, 0, 1, 1}}, {}, "u"});
  EXPECT_TRUE(std::holds_alternative<Answer>(on(bytes)));
}

TEST_F(Decide, EachSourceHasItsOwnRateAndASecondsBurst) {
  rules.rate_limit = 10;
  for (int i = 0; i < 10; ++i) ASSERT_TRUE(std::holds_alternative<Answer>(on(good)));
  EXPECT_EQ(reason_for(good), "over_rate_limit");
  EXPECT_NE(answer_to("10.0.1.2", "198.51.100.2").named, nullptr);

  now += 99ms;
  EXPECT_EQ(reason_for(good), "over_rate_limit");
  now += 1ms;
  EXPECT_TRUE(std::holds_alternative<Answer>(on(good)));
  rules.is_edge = true;
  EXPECT_TRUE(std::holds_alternative<Drop>(on(good)));
}

TEST_F(Decide, TheEdgeSaysThatNoCacheIsAhead) {
  rules.is_edge = true;
  EXPECT_NE(answer_to("10.0.1.1", "198.51.100.2").named, nullptr);
  EXPECT_EQ(answer_to("10.0.2.2", "198.51.100.2").message,
            (icp::NextHop{{7, 0, 1, {10, 0, 1, 3}}, {}, "http://origin/a"}));
  EXPECT_EQ(reason_for(packet("10.0.1.1:3130", "198.51.100.2")), "peer_traffic");
  EXPECT_TRUE(std::holds_alternative<Drop>(on(packet("2001:db8::1", "2001:db8:1::2"))));

  list("10.0.2.2 draining");
  const icp::NextHop during_an_outage = answer_to("10.0.1.1", "198.51.100.2").message;
  EXPECT_TRUE(during_an_outage.means_no_cache_ahead());
  EXPECT_EQ(during_an_outage.extensions.lifetime, 5s);
}

TEST_F(Decide, TheEdgeDropsWhatOnlyBeginsLikeADiscovery) {
  rules.is_edge = true;
  rules.exempt = {*Prefix::parse("10.9.0.0/16")};
  const auto first_fragment = [](const Packet& whole) { return changed(whole, 6, 0x20); };
  for (const Packet& bytes : {first_fragment(good), changed(good, 55, 'X'), Packet{good.begin(), good.end() - 1},
                              packet("10.0.1.1", "239.1.1.1"), packet("10.0.1.1:1", "255.255.255.255")}) {
    EXPECT_TRUE(std::holds_alternative<Drop>(on(bytes)));
  }
  for (const Packet& whole :
       {packet("10.0.1.1:3130", "198.51.100.2"), packet("10.0.1.1", "10.0.2.2"), packet("10.0.1.1", "10.9.0.1"),
        changed(good, 7, 1), packet("10.0.1.1", "198.51.100.2", icp::NoInterceptQuery{.url = "u"})}) {
    EXPECT_EQ(reason_for(first_fragment(whole)), "fragment");
  }
}

TEST_F(Decide, AClientOnACachesHostIsNamedThatCacheWhileItIsUsable) {
  const icp::Query from_client{{.options = icp::option_from_client}, {}, "http://origin/"};
  const auto named = [&](std::string_view from) {
    return std::get<Answer>(on(packet(from, "198.51.100.2", from_client))).named->icp.address.to_string();
  };
  list("10.0.2.1\n10.0.2.2 members=10.0.7.0/24\n10.0.2.3 draining");
  EXPECT_EQ(named("10.0.2.2"), "10.0.2.2");
  EXPECT_EQ(named("10.0.7.9"), "10.0.2.2");
  EXPECT_NE(named("10.0.2.3"), "10.0.2.3");
  EXPECT_EQ(reason_for(packet("10.0.7.9", "198.51.100.2")), "from_own_cache");
}

TEST_F(Decide, ForwardsTheQueryInTheAskersNameWithOneMoreHop) {
  rules.forwards = true;
  const Answer answer = answer_to("10.0.1.1", "198.51.100.2");

  EXPECT_EQ(answer.message.header.options, icp::option_forwarded);
  EXPECT_EQ(answer.forwarded.value().from.to_string(), "10.0.1.1:40000");
  EXPECT_EQ(answer.forwarded.value().to.to_string(), "10.0.2.2:3130");
  EXPECT_EQ(answer.forwarded.value().message, (icp::NoInterceptQuery{{7, 0, 2}, {}, "http://origin/a"}));
  EXPECT_FALSE(answer_to("fd00::1", "2001:db8::2").forwarded);
}

TEST(CacheDatabase, ABadLineIsNamedWithItsRemedy) {
  const auto complaint = [](std::string_view text) { return parse_caches(split_config(text, "db")).error().message; };
  EXPECT_EQ(complaint("10.0.0.1\n10.0.0"), "db:2: '10.0.0' is not an IP address; write one like 10.0.0.5");
  EXPECT_EQ(complaint("10.0.0.1 drain"), "db:1: 'drain' is no setting; write 'draining'");
  EXPECT_EQ(complaint("10.0.0.1 10.0.0.2"), "db:1: '10.0.0.2' is not key=value; write one cache a line");
  EXPECT_EQ(complaint("10.0.0.1\n\n10.0.0.1:3130"), "db:3: 10.0.0.1:3130 is listed twice; keep one");
  EXPECT_THAT(complaint("10.0.0.1 colour=red"), testing::StartsWith("db:1: unknown key 'colour'"));
  EXPECT_THAT(complaint("10.0.0.1 weight=0"), testing::HasSubstr("from 1 to 1000"));
  EXPECT_THAT(complaint("10.0.0.1 ranges="), testing::HasSubstr("ranges= is empty"));
  EXPECT_EQ(complaint("a.example\nA.example:3130"), "db:2: a.example:3130 is listed twice; keep one");
  EXPECT_THAT(complaint("a!.example"), testing::HasSubstr("neither a host name nor an address"));
  EXPECT_THAT(complaint("10.0.2.x"), testing::HasSubstr("is not an IP address"));
  EXPECT_THAT(complaint("a..b"), testing::HasSubstr("empty label"));
  EXPECT_THAT(complaint("draining"), testing::HasSubstr("address is missing"));
  EXPECT_THAT(complaint("localhost"), testing::HasSubstr("other hosts cannot reach"));
  EXPECT_THAT(complaint("127.0.0.1"), testing::HasSubstr("other hosts cannot reach"));
}

TEST(VerdictRuns, FoldsEqualNeighbours) {
  const std::vector<PacketVerdict> packets{
      {1, QueueVerdict::drop}, {2, QueueVerdict::drop}, {3, QueueVerdict::accept}, {4, QueueVerdict::accept}};
  VerdictRuns runs;
  EXPECT_THAT(runs.fold(packets),
              testing::ElementsAre(PacketVerdict{2, QueueVerdict::drop}, PacketVerdict{4, QueueVerdict::accept}));
}

TEST(VerdictRuns, AQueueThatFailsClosedDropsWhatItDidNotSee) {
  const std::vector<PacketVerdict> packets{{2, QueueVerdict::accept}};
  VerdictRuns runs{QueueVerdict::drop};
  EXPECT_THAT(runs.fold(packets),
              testing::ElementsAre(PacketVerdict{1, QueueVerdict::drop}, PacketVerdict{2, QueueVerdict::accept}));
}

TEST(LoopGuard, KnowsAThirdReturnButNoResendOrSecondCrossing) {
  const Packet sent = packet("10.0.1.1", "198.51.100.2");
  const Instant now{1h};
  LoopGuard guard;
  for (const int hop_limit : {64, 64, 64, 64, 64, 62, 60})
    EXPECT_FALSE(guard.is_looping(changed(sent, 8, hop_limit), now));
  EXPECT_TRUE(guard.is_looping(changed(sent, 8, 58), now));
  EXPECT_FALSE(guard.is_looping(changed(sent, 8, 56), now + 1s));
}

TEST(VerdictRuns, EachPacketGetsItsFateAndAnUnseenOneIsNeverDropped) {
  check_property([](const std::vector<std::pair<bool, bool>>& seen_and_answered) {
    std::vector<PacketVerdict> packets;
    for (std::uint32_t id = 1; const auto& [seen, answered] : seen_and_answered) {
      if (seen) packets.push_back({id, answered ? QueueVerdict::drop : QueueVerdict::accept});
      ++id;
    }
    VerdictRuns runs;
    std::uint32_t settled = 0;
    for (const PacketVerdict& verdict : runs.fold(packets)) {
      for (; settled < verdict.id; ++settled) {
        RC_ASSERT((verdict.decision == QueueVerdict::drop) == (seen_and_answered[settled] == std::pair{true, true}));
      }
    }
    RC_ASSERT(settled == (packets.empty() ? 0 : packets.back().id));
  });
}

}  // namespace
}  // namespace translucent::agent
