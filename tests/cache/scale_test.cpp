#include <fmt/format.h>
#include <gmock/gmock.h>

#include "tests/cache/simulated_network.h"

namespace translucent::cache {
namespace {

NetworkLoad simulate_and_print(const NetworkShape& shape) {
  const NetworkLoad load = simulate(shape);
  fmt::print("{} routers, {} sites at each hub: {:.1f}% of the misses reach a hub\n", shape.routers(),
             shape.sites_per_hub, 100 * load.share_through_hubs);
  for (const auto& [name, most] : {std::pair{"agent", load.agent}, {"member", load.member}, {"site", load.site}}) {
    fmt::print("  {:<7}{:>5} entries {:>7.1f} messages/s, {:>4} at the peak {:>6.1f} requests/s\n", name, most.entries,
               most.message_rate, most.message_peak, most.request_rate);
  }
  return load;
}

/// The most of more nodes is a little higher by chance alone, above all for a single second.
void expect_no_growth(const NodeLoad& smaller, const NodeLoad& larger) {
  EXPECT_LE(larger.entries, smaller.entries * 6 / 5);
  EXPECT_LE(larger.message_rate, smaller.message_rate * 1.2);
  EXPECT_LE(larger.message_peak, smaller.message_peak * 3 / 2);
}

TEST(ManyRouters, NoTableOrRateOfMessagesGrowsWithTheNetwork) {
  const NetworkLoad one_hub = simulate_and_print({.hubs = 1});
  // From here on, some hub has all the neighbours that one can have, as far as a request travels.
  const NetworkLoad smaller = simulate_and_print({.hubs = 25});
  const NetworkLoad larger = simulate_and_print({.hubs = 100});

  EXPECT_GT(larger.share_through_hubs, 0.99);
  expect_no_growth(one_hub.site, larger.site);
  expect_no_growth(smaller.member, larger.member);
  expect_no_growth(smaller.agent, larger.agent);
}

TEST(ManyRouters, AHubsLoadGrowsWithItsOwnSitesButNoFaster) {
  const NetworkLoad few = simulate({.sites_per_hub = 9});
  const NetworkLoad many = simulate_and_print({.sites_per_hub = 90});

  expect_no_growth(few.site, many.site);
  EXPECT_EQ(many.agent.entries, few.agent.entries);
  for (const auto kind : {&NetworkLoad::agent, &NetworkLoad::member}) {
    EXPECT_GT((many.*kind).message_rate, (few.*kind).message_rate);
    EXPECT_LT((many.*kind).message_rate, 10 * (few.*kind).message_rate);
  }
}

}  // namespace
}  // namespace translucent::cache
