#include "router-agent/rotation.h"

#include <gmock/gmock.h>

#include <map>

#include "tests/property.h"

namespace translucent::agent {
namespace {

using testing::ElementsAre;
using testing::Pair;

std::vector<Cache> caches(std::string_view text) {
  return *parse_caches(split_config(text, "caches"));
}

/// The last byte of the cache's address, or 0 for none.
int choose(Selector& selector, const Rotation& rotation, std::string_view origin, std::string_view url = "http://a/") {
  const Cache* cache = selector.select(rotation, *IpAddress::parse(origin), url);
  return cache == nullptr ? 0 : cache->icp.address.v6().back();
}

std::vector<int> choices(const Rotation& rotation, int count) {
  Selector selector;
  std::vector<int> chosen(count);
  for (int i = 0; i < count; ++i) chosen[i] = choose(selector, rotation, "192.0.2.1", fmt::format("http://site{}/", i));
  return chosen;
}

std::map<int, int> tally(const std::vector<int>& chosen) {
  std::map<int, int> counts;
  for (const int cache : chosen) ++counts[cache];
  return counts;
}

TEST(RoundRobin, GivesEachCacheItsWeightInEveryRoundAndSpreadsItsTurns) {
  const auto chosen = choices(Rotation{caches("10.0.0.1 weight=50\n10.0.0.2 weight=30\n10.0.0.3 weight=20")}, 100);
  EXPECT_THAT(tally(chosen), ElementsAre(Pair(1, 50), Pair(2, 30), Pair(3, 20)));
  EXPECT_EQ(std::search_n(chosen.begin(), chosen.end(), 3, 1), chosen.end());
}

TEST(LeastLoad, FavoursTheIdleWithoutSendingThemEveryone) {
  const auto database = std::make_shared<CacheDatabase>(caches("10.0.0.1\n10.0.0.2\n10.0.0.3"));
  const Rotation rotation{database, {{.load = 1}, {.load = 6}, {.load = 15}}, Policy::least_load};
  EXPECT_THAT(tally(choices(rotation, 326)), ElementsAre(Pair(1, 225), Pair(2, 100), Pair(3, 1)));
}

TEST(Hash, KeepsASiteOnOneCacheHoweverItIsSpelled) {
  const Rotation rotation{caches("10.0.0.1\n10.0.0.2\n10.0.0.3\n10.0.0.4"), Policy::hash};
  Selector selector;
  for (int i = 0; i < 50; ++i) {
    const int first = choose(selector, rotation, "192.0.2.1", fmt::format("http://s{}.test/a", i));
    for (const char* form : {"https://S{}.TEST:8443/", "http://u:p@s{}.test./b@c", "http://s{}.test?q"}) {
      EXPECT_EQ(choose(selector, rotation, "198.51.100.7", fmt::format(fmt::runtime(form), i)), first) << form;
    }
  }
}

TEST(Hash, SharesSitesByWeightAndAChangeMovesOnlyItsOwnShare) {
  constexpr int sites = 8000;
  const auto before = choices(Rotation{caches("10.0.0.1\n10.0.0.2\n10.0.0.3 weight=2"), Policy::hash}, sites);
  const auto after = choices(Rotation{caches("10.0.0.3 weight=2\n10.0.0.1"), Policy::hash}, sites);

  EXPECT_NEAR(tally(before)[1], 2000, 150);
  EXPECT_NEAR(tally(before)[3], 4000, 150);
  for (int site = 0; site < sites; ++site) ASSERT_TRUE(before[site] == 2 || after[site] == before[site]) << site;
}

TEST(Ranges, TheLongestPrefixThatHasAUsableCacheWins) {
  const Rotation rotation{
      caches("10.0.0.1 ranges=192.0.0.0/8,2001:db8::/32\n10.0.0.2 ranges=192.0.2.0/24\n"
             "10.0.0.3 ranges=192.0.2.128/25 draining\n10.0.0.4 ranges=255.255.255.255")};
  Selector selector;
  const std::map<std::string_view, int> cases{{"191.255.255.255", 0}, {"192.0.1.255", 1}, {"192.0.2.0", 2},
                                              {"192.0.2.200", 2},     {"192.0.3.0", 1},   {"193.0.0.0", 0},
                                              {"255.255.255.255", 4}, {"2001:db8::1", 1}, {"2001:db9::", 0}};
  for (const auto& [origin, cache] : cases) EXPECT_EQ(choose(selector, rotation, origin), cache) << origin;
}

TEST(Ranges, AgreeWithASearchOfAllOfThem) {
  using Byte = std::uint8_t;
  check_property([](bool is_v4, const std::vector<std::tuple<Byte, Byte, Byte>>& ranges,
                    const std::vector<std::pair<Byte, Byte>>& origins) {
    const auto address = [&](Byte high, Byte low) {
      return is_v4 ? IpAddress{IpAddress::V4{high, 0, 0, low}}
                   : IpAddress{IpAddress::V6{high, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, low}};
    };
    std::vector<Cache> listed(ranges.size());
    for (std::size_t i = 0; const auto& [high, low, length] : ranges) {
      listed[i++].ranges = {Prefix::around(address(high, low), length % (is_v4 ? 33 : 129))};
    }
    const CacheDatabase database{listed};
    for (const auto& [high, low] : origins) {
      std::map<unsigned, std::vector<CacheDatabase::Index>> by_length;
      for (CacheDatabase::Index i = 0; i < listed.size(); ++i) {
        if (listed[i].ranges[0].contains(address(high, low))) by_length[listed[i].ranges[0].length + 1].push_back(i);
      }
      by_length[0];
      RC_ASSERT(database.groups()[database.group_of(address(high, low))].caches == by_length.rbegin()->second);
    }
  });
}

}  // namespace
}  // namespace translucent::agent
