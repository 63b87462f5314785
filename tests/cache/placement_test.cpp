// Where objects go in a mesh, and what a member knows of its router's.
#include "cache/routing/mesh/placement.h"

#include <gmock/gmock.h>

#include "cache/client/mesh_purge.h"
#include "cache/routing/mesh/demand.h"
#include "cache/routing/mesh/hub_table.h"
#include "tests/cache/configured.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

/// The member with id N is at 10.0.0.N.
Members members_up_to(std::uint8_t count) {
  Members members;
  for (std::uint8_t id = 1; id <= count; ++id) members.push_back({.id = id, .http_port = 3128, .ipv4 = {10, 0, 0, id}});
  return members;
}

std::map<std::uint32_t, int> shares_of(const Members& members) {
  std::map<std::uint32_t, int> shares;
  for (int key = 0; key < 9000; ++key) ++shares[ranked(members, std::to_string(key)).front().id];
  return shares;
}

TEST(Placement, SharesFollowTheWeights) {
  Members members = members_up_to(3);
  for (const auto& [id, share] : shares_of(members)) EXPECT_NEAR(share, 3000, 150) << id;
  members[0].weight = 4;
  EXPECT_NEAR(shares_of(members)[1], 6000, 150);
}

TEST(Placement, AJoinMovesOnlyTheNewMembersShareAndItsOldOwnerIsNext) {
  int moved = 0;
  for (int key = 0; key < 4000; ++key) {
    const std::uint32_t old_owner = ranked(members_up_to(3), std::to_string(key)).front().id;
    const Members after = ranked(members_up_to(4), std::to_string(key));
    moved += after[0].id == 4 ? 1 : 0;
    ASSERT_EQ(after[after[0].id == 4 ? 1 : 0].id, old_owner);
  }
  EXPECT_NEAR(moved, 1000, 100);
}

struct MeshRoutes : testing::Test {
  /// Such as "fetch 1" and "ask 3", for the member `self`.
  std::vector<std::string> routes_of(std::optional<std::uint32_t> self, MeshRole role = MeshRole::none) {
    placement.self = self;
    miss.mesh_role = role;
    std::vector<std::string> described;
    for (const Route& route : routes_within(placement, miss, [&](const Route& one) { return one.member_id != dead; })) {
      const char* verb = route.kind == PeerRequestKind::only_if_cached   ? "ask"
                         : route.kind == PeerRequestKind::fetch_for_mesh ? "fetch"
                                                                         : "keep";
      described.push_back(fmt::format("{} {}", verb, route.member_id));
      EXPECT_EQ(route.intercepts, miss.intercepts);
    }
    return described;
  }

  Placement placement{members_up_to(5)};
  const http::Url url = *http::Url::parse("http://origin.test/file");
  Miss miss{.url = url, .intercepts = 1};
  std::uint32_t dead = 0;
};

TEST_F(MeshRoutes, TheOwnerAsksTheNextTwoForACopyAndOthersPassToIt) {
  EXPECT_THAT(routes_of(1), ElementsAre("ask 2", "ask 3"));
  EXPECT_THAT(routes_of(3), ElementsAre("fetch 1", "fetch 2", "ask 4", "ask 5"));
  EXPECT_THAT(routes_of(2, MeshRole::direct), ElementsAre("fetch 1", "ask 3", "ask 4"));
  EXPECT_THAT(routes_of(2, MeshRole::spread), ElementsAre("keep 1", "ask 3", "ask 4"));
}

TEST_F(MeshRoutes, AMembersRequestIsNeverPassedOn) {
  for (const MeshRole role : {MeshRole::owner, MeshRole::copy})
    EXPECT_THAT(routes_of(3, role), ElementsAre("ask 1", "ask 2"));
  EXPECT_EQ(mesh_role_named("a word of a later release"), MeshRole::owner);
}

TEST_F(MeshRoutes, ADeadOwnersObjectsGoToTheNextMember) {
  dead = 1;
  EXPECT_THAT(routes_of(2), ElementsAre("ask 3", "ask 4"));
  placement.members[1].is_down = true;
  EXPECT_THAT(routes_of(4), ElementsAre("fetch 3", "ask 5"));
}

TEST_F(MeshRoutes, ADrainingMemberOwnsNothingAndIsStillAsked) {
  placement.members[0].is_draining = true;
  EXPECT_THAT(routes_of(2), ElementsAre("ask 1", "ask 3"));
  EXPECT_EQ(routes_of(1).front(), "fetch 2");
}

TEST_F(MeshRoutes, AReloadTakesNoCopyAndACacheThatIsNotYetListedPassesNothingOn) {
  EXPECT_THAT(routes_of(std::nullopt), ElementsAre("ask 1", "ask 2"));
  miss.accepts_copy = false;
  EXPECT_THAT(routes_of(1), IsEmpty());
}

TEST_F(MeshRoutes, AChosenMemberComesFirstAndIsAllThatOtherCachesHearOf) {
  placement.choose(std::array{*Endpoint::parse("10.0.0.4:3128")});
  EXPECT_THAT(routes_of(1), ElementsAre("fetch 4", "ask 2", "ask 3"));
  EXPECT_THAT(placement.candidates(), ElementsAre(testing::Field(&icp::Member::id, 4)));
  placement.is_by_site = true;
  EXPECT_THAT(routes_of(1), ElementsAre("fetch 4"));
  EXPECT_THAT(routes_of(4), IsEmpty());
}

TEST_F(MeshRoutes, AnotherCacheTriesTheMembersInRankAndThenAClustersAddress) {
  const Route named{way::translucent, *Endpoint::parse("10.0.0.254:3128")};
  const auto routes = routes_into(members_up_to(3), named, miss, [](const Route&) { return true; });
  ASSERT_EQ(routes.size(), 4);
  EXPECT_EQ(routes[0].member_id, ranked(members_up_to(3), url.to_string())[0].id);
  EXPECT_TRUE(!routes[0].is_failover && routes[1].is_failover && routes[0].mesh_role == MeshRole::direct);
  EXPECT_TRUE(routes[3].proxy == named.proxy && routes[3].mesh_role == MeshRole::none);
}

TEST_F(MeshRoutes, AReferralLeadsOnlyToAKnownMemberAndThenBackToTheOwnerForGood) {
  const auto routes = routes_into(members_up_to(3), {.proxy = *Endpoint::parse("10.0.0.1:3128")}, miss,
                                  [](const Route&) { return true; });
  for (const std::uint32_t referred : {routes[2].member_id, 99U}) {
    RouteOrder order{routes};
    order.follow_referral(order.next().value(), referred);
    if (referred != 99) {
      const Route member = order.next().value();
      EXPECT_TRUE(member.member_id == referred && member.mesh_role == MeshRole::spread);
    }
    const Route again = order.next().value();
    EXPECT_TRUE(again.proxy == routes[0].proxy && again.mesh_role == MeshRole::owner);
  }
}

/// How many of `requests` for one object each member comes to serve, the owner first.
std::vector<int> served_by_each(int requests, std::size_t others) {
  Demand demand;
  std::vector<int> served(others + 1);
  for (int count = 0; count < requests; ++count) {
    const auto other = demand.is_hot("key") ? demand.refer("key", others) : std::nullopt;
    if (!other) demand.begin("key");
    ++served[other ? *other + 1 : 0];
  }
  return served;
}

TEST(Demand, AHotObjectSpreadsAsFarAsThatLowersTheLargestLoad) {
  EXPECT_THAT(served_by_each(2, 2), ElementsAre(2, 0, 0));
  EXPECT_THAT(served_by_each(12, 2), ElementsAre(2, 5, 5));
  EXPECT_THAT(served_by_each(12, 7), testing::Contains(0).Times(testing::Ge(4)));
}

TEST(Demand, NothingIsHotWhileManyObjectsAreOrOnceItsBodiesHaveEnded) {
  Demand demand;
  for (const char* key : {"a", "a", "b", "b"}) demand.begin(key);
  EXPECT_FALSE(demand.is_hot("a"));
  demand.end("b");
  EXPECT_TRUE(demand.is_hot("a"));
  demand.end("a");
  EXPECT_FALSE(demand.is_hot("a"));
}

struct HubLists : testing::Test {
  void learn(const std::string& origin, const std::optional<HubTable::List>& answer) {
    ASSERT_TRUE(table.consult(origin, now).ask);
    table.learn(origin, answer, now);
  }

  HubTable table;
  Instant now{1h};
  const IpAddress router = address("10.0.0.254");
  const HubTable::List three{members_up_to(3), 1, 7};
};

TEST_F(HubLists, OnlyAProbeWithAVersionIsAHintAndNoProbeBringsAList) {
  table.note_probe(router, std::nullopt, now);
  EXPECT_FALSE(table.has_hint(now));
  table.note_probe(router, 7, now);
  EXPECT_TRUE(table.has_hint(now + 59s));
  EXPECT_FALSE(table.has_hint(now + 60s) || table.list_for("a.test"));
}

TEST_F(HubLists, AListIsAskedForAgainWithAWaitAfterAChangeAndWithNoneWhenItIsOld) {
  table.note_probe(router, 7, now);
  EXPECT_TRUE(table.consult("a.test", now).asking_since);
  table.learn("a.test", three, now);
  table.note_probe(router, 7, now);
  EXPECT_FALSE(table.consult("a.test", now + 29s).ask);

  const auto refreshing = table.consult("a.test", now += 30s);
  EXPECT_TRUE(refreshing.ask && !refreshing.asking_since);
  table.learn("a.test", three, now);
  table.note_probe(router, 8, now);
  const auto changed = table.consult("a.test", now + 1s);
  EXPECT_TRUE(changed.ask && changed.asking_since);
}

TEST_F(HubLists, AnAnswerCountsForItsOriginAndStandsInOnlyForSilence) {
  table.note_probe(router, 7, now);
  learn("a.test", three);
  learn("answers-itself.test", HubTable::List{members_up_to(2), 1, 8});
  learn("local.test", HubTable::List{});
  learn("unreachable.test", std::nullopt);
  EXPECT_THAT(table.list_for("local.test")->members, IsEmpty());
  EXPECT_EQ(*table.list_for("unreachable.test"), three);
  const auto again = table.consult("unreachable.test", now + 5s);
  EXPECT_TRUE(again.ask && !again.asking_since);
}

TEST_F(HubLists, AMemberWhoseAgentIsSilentStaysOneForAPurgeUnlessItWasToldOtherwise) {
  table.note_probe(router, 7, now);
  EXPECT_TRUE(table.has_lately_been_member(now + 1h));
  EXPECT_FALSE(table.has_lately_been_member(now + 1h + 1min));
  table.note_probe(router, std::nullopt, now);
  EXPECT_FALSE(table.has_lately_been_member(now));
}

TEST_F(HubLists, RequestsUnderWayAreBounded) {
  for (std::size_t origin = 0; origin < HubTable::max_asking; ++origin) table.consult(std::to_string(origin), now);
  const auto decision = table.consult("a.test", now);
  EXPECT_FALSE(decision.ask || decision.asking_since);
}

TEST(PurgeOrder, OpensOnlyWithItsKeyAndForFiveMinutesAndHidesItsUrl) {
  const auto keys_of = [](std::string line) { return std::array{PeerKeys::derived_from(std::array{std::move(line)})}; };
  const PurgeOrder order{PurgeOrder::Kind::url, "https://origin.test/secret/path"};
  const std::string sealed = order.seal(keys_of("one")[0], start);
  EXPECT_THAT(sealed, testing::Not(testing::HasSubstr("secret")));
  EXPECT_EQ(PurgeOrder::open(sealed, keys_of("one"), start + 299s), order);
  EXPECT_FALSE(PurgeOrder::open(sealed, keys_of("one"), start + 301s));
  EXPECT_FALSE(PurgeOrder::open(sealed, keys_of("two"), start));
  EXPECT_FALSE(PurgeOrder::open(keys_of("one")[0].seal(order.text), keys_of("one"), start));
}

TEST(MeshOptions, OnlyATranslucentCacheWithNoMeshOfItsOwnFollowsTheAgent) {
  EXPECT_TRUE(configured("translucent = true").routing.mesh.follows_agent);
  for (const char* lines : {"", "translucent = true\nmesh = none", "translucent = true\nsidecar = 192.0.2.1:3128:3130"})
    EXPECT_FALSE(configured(lines).routing.mesh.follows_agent) << lines;
  EXPECT_NE(configured("translucent = true").routing.mesh.tag(),
            configured("translucent = true\nmesh-name = east").routing.mesh.tag());
}

TEST(MeshOptions, ContradictionsAreRefusedWithTheirCause) {
  for (const auto& [lines, cause] :
       std::map<std::string, std::string>{{"mesh = none\nmesh = a.test", "stands alone"},
                                          {"mesh-by = host", "use object or site"},
                                          {"mesh-by = site\nmesh-copies = 2", "needs --mesh-by object"},
                                          {"translucent = true\nmesh-default = true", "--key-file"}}) {
    EXPECT_THAT([text = lines] { configured(text); },
                testing::ThrowsMessage<std::runtime_error>(testing::HasSubstr(cause)));
  }
}

}  // namespace
}  // namespace translucent::cache
