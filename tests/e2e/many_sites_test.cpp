// The scenarios of bench/sites, on the topology `sites`. Every figure that is a count has to meet its goal, every
// request has to succeed, and every body has to be right. Times are left to the benchmark.
#include "bench/site_scenarios/scenarios.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

void expect_goals_met(bench::Figures (*scenario)(const bench::Setup&)) {
  const bench::Figures figures = scenario({.is_patient = true});
  EXPECT_THAT(figures, Not(IsEmpty()));
  for (const bench::Figure& figure : figures) {
    SCOPED_TRACE(fmt::format("{}\n{}", figure.name, fmt::join(figure.clues, "\n")));
    EXPECT_THAT(figure.faults.wrong_bodies, IsEmpty());
    EXPECT_THAT(figure.faults.failures, IsEmpty());
    EXPECT_TRUE(figure.goal.is_timed || figure.goal.is_met_by(figure.value)) << "It is " << figure.value;
  }
}

TEST(ManySites, ImagesWheelsAndNpmPackagesCrossEachLinkOnce) {
  expect_goals_met(bench::copies_on_links);
}

TEST(ManySites, TwoRegionsShareAFetchThatTheOriginHasNotAnswered) {
  expect_goals_met(bench::two_regions_at_once);
}

TEST(ManySites, AFarSiteUsesItsHubForAllButItsFirstRequest) {
  expect_goals_met(bench::far_sites);
}

TEST(ManySites, SitesWithOnlyIpv6ShareHoweverTheHubIsListed) {
  expect_goals_met(bench::ipv6_only_sites);
}

TEST(ManySites, BytesFollowTheRouteToTheirStorageHost) {
  expect_goals_met(bench::storage_behind_other_exit);
}

TEST(ManySites, ReleasedCachesAndAgentsWorkBesideNewOnes) {
  expect_goals_met(bench::mixed_releases);
}

TEST(ManySites, AHubOfThreeHoldsThreeTimesWhatOneMemberDoes) {
  expect_goals_met(bench::hub_capacity);
}

TEST(ManySites, AJoinOrARestartCostsNothingAndAKillOnlyItsShare) {
  expect_goals_met(bench::members_come_and_go);
}

TEST(ManySites, WithTwoCopiesAKillOrARollingRestartCostsNothing) {
  expect_goals_met(bench::two_copies);
}

TEST(ManySites, DownloadsGoOnThroughAClustersNewHolder) {
  expect_goals_met(bench::cluster_holder_dies);
}

TEST(ManySites, WithTheInternetDownARestartedSiteRunsAnotherSitesJobs) {
  expect_goals_met(bench::internet_is_down);
}

TEST(ManySites, ABodyInWhichAnExitWentSilentComesByTheOther) {
  expect_goals_met(bench::exit_goes_silent);
}

}  // namespace
}  // namespace translucent::testbed
