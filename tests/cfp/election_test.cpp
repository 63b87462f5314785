#include <gmock/gmock.h>

#include "cfp/report.h"
#include "tests/cfp/simulation.h"

namespace translucent::cfp {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

/// For a ping and its answer, twice over.
constexpr Duration a_moment = 4 * Simulation::longest_delay;

Simulation settled(std::size_t size, const Settings& settings = {}) {
  Simulation net{size, settings};
  net.start_all();
  net.run_for(10s);
  return net;
}

bool holds(Simulation& net, std::size_t member) {
  return net.election(member).member_status().state == State::holder;
}

TEST(Election, MembersThatBootTogetherElectTheFirstAtOnce) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    Simulation net{2 + seed % 15, {}, seed};
    net.start_all();
    net.run_for(2 * a_moment);
    EXPECT_THAT(net.holders(), ElementsAre(0));
    net.run_for(1s);
    EXPECT_EQ(net.takeovers(), 1);
  }
}

TEST(Election, AMemberThatIsAloneListensForOneTimeOutFirst) {
  Simulation net{2};
  net.start(1);
  net.run_for(299ms);
  EXPECT_THAT(net.holders(), IsEmpty());
  net.run_for(2ms);
  EXPECT_THAT(net.holders(), ElementsAre(1));
}

TEST(Election, TheNextInLineTakesOverOneTimeOutAfterTheLastPing) {
  Simulation net = settled(3);
  net.crash(0);
  net.run_for(199ms);
  EXPECT_FALSE(holds(net, 1));
  net.run_for(101ms + a_moment);
  EXPECT_THAT(net.holders(), ElementsAre(0, 1));
  net.run_for(1700ms);
  EXPECT_THAT(net.holders(), ElementsAre(1));
}

TEST(Election, TheReportsTimersAreSteadyAndTakeOverWithinSixSeconds) {
  Simulation net = settled(2, {.poll_interval = 3s, .ping_timeout = 3s});
  net.run_for(1h, [&] { ASSERT_THAT(net.holders(), ElementsAre(0)); });
  net.crash(0);
  net.run_for(6s + a_moment);
  EXPECT_TRUE(holds(net, 1));
}

TEST(Election, AStopOrAFailedCheckHandsOverAtOnce) {
  Simulation net = settled(3);
  net.stop(0);
  net.run_for(Simulation::longest_delay);
  EXPECT_THAT(net.holders(), ElementsAre(1));

  net.set_cache_health(1, false);
  net.run_for(Simulation::longest_delay);
  EXPECT_THAT(net.holders(), ElementsAre(2));

  net.set_cache_health(2, false);
  net.run_for(1s);
  EXPECT_THAT(net.holders(), IsEmpty());
}

TEST(Election, ThePreferredMemberReturnsAfterTheDelayAndNeverOverlaps) {
  Simulation net = settled(2);
  net.stop(0);
  net.run_for(1s);
  net.start(0);
  const auto watch = [&] { ASSERT_LE(net.holders().size(), 1); };

  net.run_for(2s, watch);
  EXPECT_THAT(net.holders(), ElementsAre(1));
  net.run_for(100ms + a_moment, watch);
  EXPECT_THAT(net.holders(), ElementsAre(0));
}

TEST(Election, AFlappingMemberDoesNotGetTheAddressBack) {
  Simulation net = settled(2);
  for (int flap = 0; flap < 20; ++flap) {
    net.set_cache_health(0, false);
    net.run_for(50ms);
    net.set_cache_health(0, true);
    net.run_for(1900ms);
  }
  EXPECT_EQ(net.takeovers(), 2);
}

TEST(Election, NoPreemptOnEitherMemberLeavesTheAddress) {
  for (const std::size_t member : {0, 1}) {
    Simulation net{2};
    net.settings(member).preempts = false;
    net.start(1);
    net.run_for(1s);
    net.start(0);
    net.run_for(1min);
    EXPECT_THAT(net.holders(), ElementsAre(1));
  }
}

TEST(Election, AMemberThatResignsIsTheLastResort) {
  Simulation net = settled(2);
  net.resign(0);
  net.run_for(a_moment);
  EXPECT_THAT(net.holders(), ElementsAre(1));
  net.run_for(1min);
  EXPECT_THAT(net.holders(), ElementsAre(1));

  net.stop(1);
  net.run_for(a_moment);
  EXPECT_THAT(net.holders(), ElementsAre(0));
}

TEST(Election, TheHolderLearnsAtOnceThatItsBackupResignsOrResumes) {
  Simulation net = settled(2, {.poll_interval = 3s, .ping_timeout = 3s});
  for (const bool is_resigned : {true, false}) {
    net.resign(1, is_resigned);
    net.run_for(a_moment);
    EXPECT_EQ(net.election(0).has_successor(net.now()), !is_resigned);
  }
}

TEST(Election, APauseOfAllMembersMovesNothing) {
  Simulation net = settled(3, {.has_witness = true});
  for (const std::size_t member : {0, 1, 2}) net.pause(member, 1s - member * 10ms);
  net.run_for(5s);
  EXPECT_EQ(net.takeovers(), 1);
}

TEST(Partition, WithoutAWitnessEachSideHasAHolder) {
  Simulation net = settled(2);
  net.isolate(1);
  net.run_for(1min);
  EXPECT_THAT(net.holders(), ElementsAre(0, 1));

  net.heal();
  net.run_for(100ms + a_moment);
  EXPECT_THAT(net.holders(), ElementsAre(0));
  EXPECT_EQ(net.takeovers(), 2);
}

TEST(Partition, WithAWitnessOnlyItsSideHasAndTheOtherComesBackAsABackup) {
  Simulation net = settled(2, {.has_witness = true});
  net.isolate(0);
  net.run_for(1min);
  EXPECT_THAT(net.holders(), ElementsAre(1));

  net.heal();
  net.run_for(2s, [&] { ASSERT_THAT(net.holders(), ElementsAre(1)); });
}

TEST(Partition, TheLargerSideKeepsTheAddressWhenItHeals) {
  Simulation net = settled(3, {.preempts = false});
  net.isolate(0);
  net.run_for(1s);
  net.heal();
  net.run_for(1s);
  EXPECT_THAT(net.holders(), ElementsAre(1));
}

TEST(Partition, ALastingOneWayCutBetweenTwoLeavesOneHolder) {
  for (const std::size_t mute : {0, 1}) {
    Simulation net = settled(2);
    net.block(mute, 1 - mute);
    net.run_for(1s);
    net.run_for(1min, [&] { ASSERT_THAT(net.holders(), ElementsAre(1 - mute)); });
  }
}

TEST(Partition, OneBrokenPathAmongThreeMovesNothing) {
  Simulation net = settled(3);
  net.block(0, 1);
  net.block(1, 0);
  net.run_for(1min);
  EXPECT_THAT(net.holders(), ElementsAre(0));
  EXPECT_EQ(net.takeovers(), 1);
}

TEST(Disagreement, ListsInAnotherOrderAreNamedAndStillGiveOneHolder) {
  for (const std::size_t reversed : {0, 1}) {
    Simulation net{2};
    std::ranges::reverse(net.settings(reversed).members);
    net.start_all();
    net.run_for(1min);
    EXPECT_THAT(net.holders(), ElementsAre(0));
    EXPECT_THAT(disagreement(net.election(0), net.election(0).peers()[0], false), HasSubstr("list differs"));
  }
}

TEST(Disagreement, ASlowerMemberIsNamedAndJudgedByItsOwnTimers) {
  Simulation net{2};
  net.settings(0).poll_interval = net.settings(0).ping_timeout = 3s;
  net.start_all();
  net.run_for(1min);
  EXPECT_EQ(net.takeovers(), 1);
  EXPECT_THAT(disagreement(net.election(1), net.election(1).peers()[0], false), HasSubstr("--poll-interval 3000ms"));
}

}  // namespace
}  // namespace translucent::cfp
