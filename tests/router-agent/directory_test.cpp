#include "router-agent/directory.h"

#include <gmock/gmock.h>

#include <set>

namespace translucent::agent {
namespace {

using testing::ElementsAre;

const Endpoint one = *Endpoint::parse("10.0.0.1:3130");
const Endpoint two = *Endpoint::parse("10.0.0.2:3130");
const Prefix everywhere = *Prefix::parse("0.0.0.0/0");

struct DirectoryTest : testing::Test {
  void list(std::string_view caches, Duration probe_interval = 500ms) {
    directory.configure(*parse_caches(split_config(caches, "caches")), {Policy::least_load, probe_interval, 10s}, now);
    run_for(0s);
  }

  /// Caches answer probes as `replies` says.
  void run_for(Duration time) {
    for (const Instant end = now + time;;) {
      const Directory::Actions actions = directory.advance(now);
      if (actions.rotation) rotation = actions.rotation;
      for (const auto& [cache, number] : actions.probes) {
        if (replies.contains(cache)) directory.receive_probe_reply(cache, {replies[cache], {number}}, now);
      }
      if (now == end) return;
      now = std::min(end, actions.probes.empty() ? actions.deadline : now + 1ms);
    }
  }

  std::set<Endpoint> named(std::string_view origin = "192.0.2.1") {
    std::set<Endpoint> found;
    for (int i = 0; i < 500; ++i) {
      if (const Cache* cache = selector.select(*rotation, *IpAddress::parse(origin), "")) found.insert(cache->icp);
    }
    return found;
  }

  AnnouncementResult announce(std::uint32_t sequence, unsigned metric, const Prefix& range = everywhere) {
    const AnnouncementResult result = directory.receive({sequence, {{two, range, metric}}}, now);
    run_for(50ms);
    return result;
  }

  Instant now{1h};
  Directory directory;
  std::shared_ptr<const Rotation> rotation;
  Selector selector;
  std::map<Endpoint, icp::Opcode> replies{{one, icp::Opcode::miss}, {two, icp::Opcode::miss}};
};

TEST_F(DirectoryTest, ACacheIsPresumedAliveLeavesWithinTwoSecondsAndReturnsWithinOneProbe) {
  list("10.0.0.1\n10.0.0.2");
  replies.erase(two);
  run_for(1749ms);
  EXPECT_THAT(named(), ElementsAre(one, two));
  run_for(1ms);
  EXPECT_THAT(named(), ElementsAre(one));

  replies[two] = icp::Opcode::denied;
  run_for(550ms);
  EXPECT_THAT(named(), ElementsAre(one, two));
}

TEST_F(DirectoryTest, AnOverloadedCacheLeavesWithinOneProbe) {
  list("10.0.0.1");
  replies[one] = icp::Opcode::miss_no_fetch;
  run_for(550ms);
  EXPECT_THAT(named(), ElementsAre());
}

TEST_F(DirectoryTest, NeitherAPauseOfTheAgentNorAForgedReplyChangesACachesState) {
  list("10.0.0.1\n10.0.0.2");
  now += 1h;
  run_for(0s);
  directory.receive_probe_reply(one, {icp::Opcode::miss_no_fetch}, now);
  run_for(50ms);
  EXPECT_THAT(named(), ElementsAre(one, two));
}

TEST_F(DirectoryTest, AReloadKeepsWhatIsKnownUnlessProbesAreOff) {
  replies.clear();
  list("10.0.0.1");
  run_for(2s);
  list("10.0.0.1\n10.0.0.2");
  EXPECT_THAT(named(), ElementsAre(two));
  list("10.0.0.1", 0s);
  run_for(1min);
  EXPECT_THAT(named(), ElementsAre(one));
}

TEST_F(DirectoryTest, AnAnnouncedCacheServesItsRangesUntilItWithdrawsOrFallsSilent) {
  list("10.0.0.1");
  const Prefix range = *Prefix::parse("192.0.2.0/24");
  announce(1, 3, range);
  EXPECT_THAT(named("192.0.2.1"), ElementsAre(two));
  EXPECT_THAT(named("192.0.3.1"), ElementsAre(one));
  EXPECT_EQ(directory.status().back().load, 3);

  announce(2, 16, range);
  EXPECT_THAT(named(), ElementsAre(one));
  EXPECT_TRUE(rotation->database().contains(two.address)) << "its last queries still have to pass";

  announce(3, 1, range);
  run_for(9900ms);
  EXPECT_THAT(named(), ElementsAre(two));
  run_for(550ms);
  EXPECT_THAT(named(), ElementsAre(one));
  EXPECT_EQ(directory.status().size(), 1);
}

TEST_F(DirectoryTest, AnOldAnnouncementCannotUndoAWithdrawal) {
  list("");
  EXPECT_EQ(announce(5, 1), AnnouncementResult::accepted);
  EXPECT_EQ(announce(6, 16), AnnouncementResult::accepted);
  EXPECT_EQ(announce(5, 1), AnnouncementResult::replayed);
  EXPECT_EQ(announce(6, 16), AnnouncementResult::accepted);
  run_for(2s);
  EXPECT_EQ(announce(6, 16), AnnouncementResult::replayed);
  EXPECT_THAT(named(), ElementsAre());
}

TEST_F(DirectoryTest, TheOperatorsEntryOverrulesAnAnnouncement) {
  list("10.0.0.2 draining");
  directory.receive({1, {{{two.address, 4000}, everywhere, 1}}}, now);
  directory.receive({1, {{*Endpoint::parse("[fd00::2]:3130"), everywhere, 1}}, {two.address}}, now);
  announce(1, 1);
  EXPECT_THAT(named(), ElementsAre());
}

TEST_F(DirectoryTest, AnnouncedCachesAreBounded) {
  list("");
  for (std::size_t i = 0; i <= max_caches; ++i) {
    const Endpoint cache{one.address, static_cast<std::uint16_t>(i + 1)};
    ASSERT_EQ(directory.receive({1, {{cache, everywhere, 1}}}, now),
              i < max_caches ? AnnouncementResult::accepted : AnnouncementResult::too_many);
  }
}

}  // namespace
}  // namespace translucent::agent
