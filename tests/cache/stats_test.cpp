#include <gmock/gmock.h>

#include "cache/stats/activity.h"
#include "cache/stats/recent_urls.h"
#include "cache/stats/traffic.h"

namespace translucent::cache {
namespace {

TEST(RecentUrls, TheLatestOutcomesAreKeptAndOldOnesForgotten) {
  RecentUrls recent;
  int number = 0;
  const auto note_others = [&](int count) {
    while (count-- > 0) recent.note(std::to_string(number++), NotStored::none);
  };

  for (const NotStored reason : {NotStored::status, NotStored::range, NotStored::purged}) {
    recent.note("http://origin/a", reason);
    note_others(16'383);
    EXPECT_EQ(recent.find("http://origin/a").value().reason, reason);
  }
  note_others(50'000);
  EXPECT_FALSE(recent.find("http://origin/a"));
}

TEST(Activity, TheLatestMissesShowNoSecret) {
  Activity activity;
  activity.note_miss("https://host.test/a?token=secret", "direct");
  activity.note_miss("https://host.test/t/secret/" + std::string(300, 'c') + "/noarch/repodata.json", "direct");

  const auto misses = activity.report().latest_misses;

  EXPECT_THAT(misses.at(0).url, testing::AllOf(testing::StartsWith("https://host.test/***/c"), testing::SizeIs(200)));
  EXPECT_EQ(misses.at(1).url, "https://host.test/a");
}

TEST(Traffic, SmallSitesMakeRoomAndAreCountedAfreshWhenTheyComeBack) {
  Traffic traffic;
  traffic.count("large", "apt", 1000, true);
  for (std::size_t number = 1; number < Traffic::max_sites; ++number) {
    traffic.count(std::to_string(number), "npm", 2, false);
  }
  for (const int bytes : {1, 10, 20}) traffic.count("back", "apt", bytes, false);

  const Traffic::Ranking sites = traffic.sites(3);
  ASSERT_EQ(sites.size(), 2);
  EXPECT_EQ(sites[0].first, "large");
  EXPECT_EQ(sites[1].second.bytes, 30);
  EXPECT_EQ(traffic.formats().at(1).second.bytes, 1031);
}

}  // namespace
}  // namespace translucent::cache
