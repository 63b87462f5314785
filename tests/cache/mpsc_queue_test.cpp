#include "cache/sync/mpsc_queue.h"

#include <gmock/gmock.h>

#include <list>
#include <thread>

#include "netns-testbed/wait.h"

namespace translucent::cache {
namespace {

TEST(MpscQueue, TellsWhoPutsTheFirstValueIn) {
  MpscQueue<int> box;
  EXPECT_TRUE(box.put(1));
  EXPECT_FALSE(box.put(2));
  EXPECT_THAT(box.take_all(), testing::ElementsAre(1, 2));
  EXPECT_TRUE(box.put(3));
}

TEST(MpscQueue, KeepsEachThreadsValuesInOrderAndLosesNone) {
  constexpr int count = 20'000;
  MpscQueue<std::pair<std::size_t, int>> box;
  std::array<int, 4> expected{};
  std::list<std::jthread> senders;
  for (std::size_t sender = 0; sender < expected.size(); ++sender) {
    senders.emplace_back([&box, sender] {
      for (int number = 0; number < count; ++number) box.put({sender, number});
    });
  }

  int out_of_order = 0;
  EXPECT_TRUE(testbed::eventually([&] {
    for (const auto& [sender, number] : box.take_all()) out_of_order += number == expected.at(sender)++ ? 0 : 1;
    return expected == std::array{count, count, count, count};
  }));
  EXPECT_EQ(out_of_order, 0);
}

}  // namespace
}  // namespace translucent::cache
