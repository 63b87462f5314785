#include <gmock/gmock.h>

#include "cache/stats/activity.h"
#include "cache/stats/recent_urls.h"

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
  note_others(16'386);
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

}  // namespace
}  // namespace translucent::cache
