#include "map-server/map.h"

#include <gmock/gmock.h>

#include <set>

#include "map-server/memory_directory.h"
#include "map-server/redis.h"
#include "tests/property.h"

namespace translucent::map {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using Type = MapMessage::Type;

const Endpoint one = *Endpoint::parse("10.0.0.1:3128");
const Endpoint two = *Endpoint::parse("10.0.0.2:3128");

struct MapTest : testing::Test {
  std::uint64_t begin(const Endpoint& cache) { return map.handle({Type::update, 0, cache}, now).reply.value().session; }

  Map::Outcome report(const Endpoint& cache, std::uint64_t session, std::uint64_t sequence,
                      const std::vector<MapChange>& changes) {
    return map.handle({Type::update, 0, cache, session, sequence, changes}, now).outcome;
  }

  std::vector<Endpoint> holders(std::uint64_t key, const Endpoint& asker = {}) {
    return map.handle({.type = Type::probe, .cache = asker, .changes = {{key}}}, now).reply.value().holders;
  }

  Instant now{1h};
  Map map{std::make_unique<MemoryDirectory>(1000), 5s};
};

TEST_F(MapTest, NamesEveryHolderButTheAsker) {
  report(one, begin(one), 1, {{7}, {8}, {8, false}});
  report(two, begin(two), 1, {{7}});
  EXPECT_THAT(holders(7, one), ElementsAre(two));
  EXPECT_NE(holders(7).front(), holders(7).front());
  EXPECT_THAT(holders(8), IsEmpty());
}

TEST_F(MapTest, NamesTheHoldersInTheAskersSubnetFirstAndEachInTurn) {
  const Endpoint far = *Endpoint::parse("10.0.9.1:3128");
  for (const Endpoint& holder : {one, far, two}) report(holder, begin(holder), 1, {{7}});
  const Endpoint asker = *Endpoint::parse("10.0.0.3:3128");
  EXPECT_THAT(holders(7, asker), ElementsAre(one, two, far));
  EXPECT_THAT(holders(7, asker), ElementsAre(two, one, far));
  EXPECT_THAT(holders(7, asker), ElementsAre(one, two, far));
}

TEST_F(MapTest, NamesMoreThanThreeHoldersOnlyToACacheThatAsksForThem) {
  for (std::uint16_t port = 1; port <= 70; ++port) report({one.address, port}, begin({one.address, port}), 1, {{7}});
  for (const auto& [asked, named] : {std::pair{0UL, 3UL}, {10, 10}, {1000, 64}}) {
    const MapMessage probe{.type = Type::probe, .sequence = asked, .changes = {{7}}};
    EXPECT_EQ(map.handle(probe, now).reply.value().holders.size(), named);
  }
}

TEST_F(MapTest, ARecordingNeitherChangesEntriesNorKeepsThemAlive) {
  const auto session = begin(one);
  report(one, session, 1, {{7}});
  report(one, session, 2, {{7, false}, {8}});

  now += 4999ms;
  EXPECT_EQ(report(one, session, 1, {{7}}), Map::Outcome::repeated);
  EXPECT_EQ(report(one, 0, 1, {{7}}), Map::Outcome::reset);
  EXPECT_THAT(holders(7), IsEmpty());
  EXPECT_THAT(holders(8), ElementsAre(one));

  now += 1ms;
  EXPECT_THAT(holders(8), IsEmpty());
  EXPECT_EQ(report(one, session, 3, {{7}}), Map::Outcome::reset);
}

TEST_F(MapTest, ACacheThatStartsAgainReplacesItsEntries) {
  report(one, begin(one), 1, {{7}});
  report(one, begin(one), 1, {{8}});
  EXPECT_THAT(holders(7), IsEmpty());
  for (int sweep = 0; sweep < 64; ++sweep) map.sweep(now);
  EXPECT_EQ(map.directory().entry_count(), 1);
}

TEST_F(MapTest, IsBounded) {
  const auto session = begin(one);
  for (std::uint64_t key = 1; key <= 1005; ++key) report(one, session, key, {{key}});
  EXPECT_EQ(map.directory().entry_count(), 1000);
  EXPECT_EQ(map.directory().refused_count(), 5);
}

TEST(MemoryDirectory, AgreesWithAPlainSet) {
  check_property([](const std::vector<std::tuple<std::uint8_t, bool, bool>>& steps) {
    constexpr Instant now{1h};
    MemoryDirectory directory{1000};
    std::set<std::pair<std::uint64_t, Endpoint>> expected;
    RC_ASSERT(directory.open(1, one, 1s, now) && directory.open(2, two, 1s, now));
    const auto key_of = [](std::uint64_t number) { return number % 24 * 3 << 10; };  // All in one shard.
    for (const auto& [number, is_first, is_held] : steps) {
      RC_ASSERT(*directory.update(is_first ? 1 : 2, std::array{MapChange{key_of(number), is_held}}, 1s, now));
      expected.erase({key_of(number), is_first ? one : two});
      if (is_held) expected.emplace(key_of(number), is_first ? one : two);
    }
    std::set<std::pair<std::uint64_t, Endpoint>> found;
    for (std::uint64_t number = 0; number < 24; ++number) {
      const auto holders = directory.holders_of(key_of(number), now);
      for (const Endpoint& holder : *holders) found.emplace(key_of(number), holder);
    }
    RC_ASSERT(found == expected && directory.entry_count() == expected.size());
  });
}

TEST(Redis, ComputesTheSlotThatTheClusterSpecificationGives) {
  EXPECT_EQ(Redis::slot_of("123456789"), 0x31c3);
}

}  // namespace
}  // namespace translucent::map
