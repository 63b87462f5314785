// What a member tells its neighbours and its kernel about the cluster address.
#include <gmock/gmock.h>

#include "cfp/address_form.h"
#include "cfp/election.h"
#include "cfp/neighbour_message.h"

namespace translucent::cfp {
namespace {

using testing::ElementsAre;

IpAddress at(std::string_view text) {
  return *IpAddress::parse(text);
}

/// In milliseconds from the first, for a member that is alone for 6 s.
std::vector<long> announcement_times(Settings settings) {
  settings.cluster = at("fd00::9");
  settings.members = {settings.self = at("fd00::1"), at("fd00::2")};
  Instant now{1h};
  Election election{settings, 1, now};
  election.set_cache_health(true);
  std::vector<long> times;
  for (Instant first; now < Instant{1h + 6s};) {
    const Actions actions = election.advance(now);
    if (actions.announces && times.empty()) first = now;
    if (actions.announces) times.push_back((now - first) / 1ms);
    now = actions.deadline;
  }
  return times;
}

TEST(Advertisements, AreThreeAtLeastASecondApartAndTheLastOutlivesAnyOtherLease) {
  EXPECT_THAT(announcement_times({.repeats_announcements = false}), ElementsAre(0, 1000, 3000));
}

TEST(Advertisements, ThatTheOperatorAsksForAreASecondApartToo) {
  EXPECT_THAT(announcement_times({.announce_interval = 100ms}), ElementsAre(0, 1000, 2000, 3000, 4000, 5000));
}

TEST(Advertisements, SayWhetherTheHolderIsARouter) {
  EXPECT_EQ(neighbour_advertisement({}, at("fd00::9"), true).at(4), 0xa0);
  EXPECT_EQ(neighbour_advertisement({}, at("fd00::9"), false).at(4), 0x20);
}

TEST(Owners, AreMembersIfTheSameHardwareClaimsAMembersAddress) {
  const IpAddress cluster = at("10.0.0.9");
  const std::vector members{at("10.0.0.1"), at("10.0.0.2")};
  const auto owner = [&](const std::vector<Claim>& claims) { return find_owner(claims, cluster, members); };
  const HardwareAddress one{1};
  const HardwareAddress two{2};
  EXPECT_EQ(owner({{members[1], one}}), std::nullopt);
  EXPECT_EQ(owner({{cluster, two}, {members[1], one}}), Owner{two});
  EXPECT_EQ(owner({{cluster, two}, {cluster, one}, {members[1], one}}), (Owner{one, members[1]}));
}

TEST(Owners, AreNoProxies) {
  auto advertisement = neighbour_advertisement({}, at("fd00::9"), true);
  ASSERT_TRUE(Claim::from_advertisement(advertisement));
  advertisement.at(4) = 0xc0;
  EXPECT_FALSE(Claim::from_advertisement(advertisement));
}

TEST(AddressForm, BringsARouteOnlyWhereTheHostHasNone) {
  const std::vector own{*Prefix::parse("10.0.1.0/24"), *Prefix::parse("fd00::/64")};
  const auto form = [&](std::string_view cluster, bool has_route) {
    return AddressForm::of(*ClusterAddress::parse(cluster), own, has_route);
  };
  EXPECT_EQ(form("10.0.1.9/24", true), (AddressForm{24, false}));
  EXPECT_EQ(form("10.0.1.9/16", true), (AddressForm{32, false}));
  EXPECT_EQ(form("10.0.7.9/24", true), (AddressForm{32, false}));
  EXPECT_EQ(form("10.0.7.9/24", false), (AddressForm{24, true}));
  EXPECT_EQ(form("fd00::9/48", false), (AddressForm{48, false}));
  EXPECT_EQ(form("fd07::9/64", false), (AddressForm{64, true}));
}

}  // namespace
}  // namespace translucent::cfp
