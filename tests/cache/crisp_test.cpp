#include <gmock/gmock.h>

#include "cache/routing/crisp/distances.h"

namespace translucent::cache {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

struct Holders : testing::Test {
  std::vector<Endpoint> sorted(std::vector<Endpoint> holders) {
    distances.sort(holders);
    return holders;
  }

  const Endpoint a = *Endpoint::parse("10.0.1.1:3128");
  const Endpoint b = *Endpoint::parse("10.0.2.1:3128");
  const Endpoint c = *Endpoint::parse("10.0.3.1:3128");
  const std::vector<Endpoint> all{a, b, c};
  const Instant start{1h};
  HolderDistances distances;
};

TEST_F(Holders, TheNearestComeFirstAndTakeTurns) {
  distances.note(a, 20ms);
  distances.note(b, 900us);
  EXPECT_THAT(sorted({c, a, b}), ElementsAre(b, a, c));

  distances.note(c, 100us);
  EXPECT_THAT(sorted({a, b, c}), ElementsAre(b, c, a));
  EXPECT_THAT(sorted({a, c, b}), ElementsAre(c, b, a));
}

TEST_F(Holders, ARequestWaitsOnlyWhileANewOneMayStillBeTheNearest) {
  EXPECT_EQ(distances.take_due(all, start), all);
  EXPECT_EQ(distances.undecided_until(all), start + HolderDistances::longest_wait);
  distances.note(a, 20ms);
  EXPECT_EQ(distances.undecided_until(all), start + 20ms);
  distances.note(b, std::nullopt);
  distances.note(c, 30ms);

  EXPECT_THAT(distances.take_due(all, start + 1min), ElementsAre(a, b, c));
  EXPECT_LT(distances.undecided_until(all), start);
}

TEST_F(Holders, EachIsMeasuredOnceAMinuteUnlessThatFails) {
  distances.take_due(all, start);
  EXPECT_THAT(distances.take_due(all, start + 1s), IsEmpty());
  distances.note(a, 1ms);
  distances.note(b, std::nullopt);
  EXPECT_THAT(distances.take_due(all, start + 59s), ElementsAre(b));
  EXPECT_THAT(distances.take_due(all, start + 60s), ElementsAre(a, c));
}

}  // namespace
}  // namespace translucent::cache
