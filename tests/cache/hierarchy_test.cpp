#include <gmock/gmock.h>

#include "cache/routing/harvest/peer_health.h"
#include "cache/routing/harvest/peer_selection.h"
#include "cache/routing/harvest/settings.h"

namespace translucent::cache {
namespace {

using icp::Opcode;
using testing::ElementsAre;
using testing::IsEmpty;

Endpoint host(std::uint8_t number, std::uint16_t port = 3130) {
  return {IpAddress{IpAddress::V4{10, 0, 0, number}}, port};
}

/// 1 is a sibling, 2 and 3 are parents, 4 is a parent without ICP, and 9 is the origin.
struct PeerSelectionTest : testing::Test {
  std::vector<std::string> routes() const {
    std::vector<std::string> words;
    for (const Route& route : selection.routes(0)) {
      words.push_back(fmt::format("{} {}", route.way, route.proxy.address.v4()[3]));
    }
    return words;
  }

  PeerSelection selection{{{host(1, 3128), host(1), false},
                           {host(2, 3128), host(2), true},
                           {host(3, 3128), host(3), true},
                           {host(4, 3128), {}, true}},
                          host(9, 7)};
};

TEST_F(PeerSelectionTest, TheFirstHitEndsTheWaitAndParentsStandBehindIt) {
  selection.receive(host(3), Opcode::miss);
  EXPECT_FALSE(selection.is_decided());
  selection.receive(host(1), Opcode::hit);
  selection.receive(host(9, 7), Opcode::source_echo);
  EXPECT_TRUE(selection.is_decided());
  EXPECT_THAT(routes(), ElementsAre("sibling-hit 1", "parent-miss 3", "parent 2", "parent 4"));
}

TEST_F(PeerSelectionTest, WithoutAHitTheFirstParentToMissWinsOnceAllHaveAnswered) {
  for (const int number : {1, 3}) selection.receive(host(number), Opcode::miss);
  EXPECT_THAT(routes(), ElementsAre("parent-miss 3", "parent 4"));
  selection.receive(host(2), Opcode::miss);
  EXPECT_TRUE(selection.is_decided());
  EXPECT_THAT(routes(), ElementsAre("parent-miss 3", "parent-miss 2", "parent 4"));
}

TEST_F(PeerSelectionTest, AParentThatDeclinesIsNotUsedAndStrangersHaveNoVote) {
  selection.receive(host(2), Opcode::miss_no_fetch);
  selection.receive(host(3), Opcode::denied);
  EXPECT_EQ(selection.receive(host(3), Opcode::hit), nullptr);
  EXPECT_EQ(selection.receive(host(8), Opcode::hit), nullptr);
  EXPECT_EQ(selection.receive(host(1), Opcode::next_hop), nullptr);
  EXPECT_THAT(routes(), ElementsAre("parent 4"));
}

TEST_F(PeerSelectionTest, TheOriginsEchoCountsAsAHit) {
  selection.receive(host(2), Opcode::miss);
  selection.receive(host(9, 7), Opcode::source_echo);
  EXPECT_TRUE(selection.is_decided());
  EXPECT_THAT(routes(), IsEmpty());
}

TEST(PeerHealth, ItsTimeOutFollowsRoundTripsWithinLimits) {
  for (const auto& [round_trip, timeout] : {std::pair{1ms, 100ms}, {300ms, 600ms}, {1500ms, 2000ms}}) {
    PeerHealth health;
    for (int i = 0; i < 100; ++i) health.note_reply(Opcode::miss, round_trip);
    EXPECT_EQ(health.timeout() / 1ms, timeout.count());
  }
}

TEST(PeerHealth, TwoSilencesInARowAreDeathAndAHundredDenialsAreEnough) {
  PeerHealth health;
  for (int i = 0; i < 100; ++i) {
    health.note_silence();
    health.note_reply(Opcode::denied, 1ms);
  }
  EXPECT_TRUE(health.is_usable());
  health.note_reply(Opcode::denied, 1ms);
  EXPECT_TRUE(health.is_denying());

  for (int i = 0; i < 2; ++i) health.note_silence();
  EXPECT_TRUE(health.is_dead());
}

TEST(Peers, ADomainBindsItsParentAndKeepsTheOthersOut) {
  HierarchySettings settings;
  Options options;
  settings.add_options(options);
  ASSERT_TRUE(options.read_lines(split_config(
      "parent = any:1:1 not-domains=.lan\nparent = org:1:1 domains=.org not-domains=a.org\nsibling = near:1:1", "f")));
  const auto asked = [&](std::string_view name) {
    std::vector<std::string> hosts;
    for (const Peer& peer : settings.peers_for(name)) hosts.push_back(peer.http.host);
    return hosts;
  };
  EXPECT_THAT(asked("b.org"), ElementsAre("org", "near"));
  EXPECT_THAT(asked("a.org"), ElementsAre("any", "near"));
  EXPECT_THAT(asked("x.lan"), ElementsAre("near"));
}

TEST(Peers, AMistakeIsNamed) {
  for (const char* text : {"cache", "cache:3128", "cache:x:3130", ":1:2", ""}) {
    EXPECT_THAT(Peer::parse(text).error().message, testing::HasSubstr("is not HOST:HTTP:ICP")) << text;
  }
  EXPECT_THAT(Peer::parse("a:1:2 no-query").error().message, testing::HasSubstr("unknown setting 'no-query'"));
}

}  // namespace
}  // namespace translucent::cache
