#include <gmock/gmock.h>

#include <random>
#include <set>

#include "cache/routing/mesh/table.h"

namespace translucent::cache {
namespace {

Endpoint name_of(std::size_t member) {
  return {IpAddress{IpAddress::V4{10, 0, 0, static_cast<std::uint8_t>(member + 1)}}, 3133};
}

struct MeshTest : testing::Test {
  void join(std::vector<std::string> preferred = {}, bool is_default = false) {
    const Endpoint name = name_of(tables.size());
    tables.emplace_back().join({name, 3128, std::move(preferred), is_default}, now);
  }

  /// Each second, everyone announces to those for whom `reaches` holds.
  void run_for(int seconds, const std::function<bool(std::size_t, std::size_t)>& reaches = {}) {
    for (int second = 0; second < seconds; ++second) {
      now += 1s;
      for (std::size_t from = 0; from < tables.size(); ++from) {
        tables[from].expire(now);
        MeshMessage message = tables[from].announcement();
        message.sequence = ++sequence;
        for (std::size_t to = 0; to < tables.size(); ++to) {
          if (!reaches || reaches(from, to)) tables[to].receive(message, now);
        }
      }
    }
  }

  /// To whom `member` sends a miss. That one then handles it too.
  std::size_t owner(std::size_t member, const std::string& site) {
    const auto route = tables[member].route(site, now);
    const std::size_t found = route ? route->address.v4()[3] - 1 : member;
    tables[found].route(site, now);
    return found;
  }

  std::vector<std::size_t> owners(std::size_t member, int sites = 60) {
    std::vector<std::size_t> found(sites);
    for (int site = 0; site < sites; ++site) found[site] = owner(member, fmt::format("site{}.test", site));
    return found;
  }

  Instant now{1h};
  std::uint64_t sequence = 0;
  std::vector<MeshTable> tables;
};

TEST_F(MeshTest, MembersShareSitesOutAndOneThatJoinsWithAnEmptyTableMovesNone) {
  for (int i = 0; i < 3; ++i) join();
  run_for(4);
  const auto before = owners(0);
  EXPECT_EQ((std::set<std::size_t>{before.begin(), before.end()}.size()), 3);

  join();
  owners(3);  // Before it has heard anyone.
  run_for(5);
  EXPECT_EQ(owners(3), before);
  EXPECT_THAT(owners(0, 120), testing::Contains(3));
}

TEST_F(MeshTest, APreferenceBeatsAClaimWhichBeatsTheDefault) {
  join();
  run_for(4);
  for (const char* site : {"a.distro.test", "old.test"}) owner(0, site);
  join({".distro.test"});
  join({"security.distro.test"}, true);
  run_for(1);

  const std::map<std::string, std::size_t> expected{
      {"a.distro.test", 1}, {"distro.test", 1}, {"security.distro.test", 2}, {"old.test", 0}, {"new.test", 2}};
  for (const auto& [site, member] : expected) EXPECT_EQ(owner(0, site), member) << site;
  EXPECT_FALSE(tables[2].sites().contains("new.test"));
}

TEST_F(MeshTest, AMemberWithdrawsAtOnceAndNoRecordingBringsItBack) {
  join();
  join({"a.test"});
  run_for(1);
  MeshMessage message = tables[1].announcement();
  message.sequence = ++sequence;
  const MeshMessage recording = message;
  message.sequence = ++sequence;
  message.is_leaving = true;

  tables[0].receive(message, now);
  EXPECT_EQ(tables[0].receive(recording, now), MeshTable::MessageResult::replayed);
  EXPECT_EQ(owner(0, "a.test"), 0);
}

TEST_F(MeshTest, TablesConvergeAfterAnyPartitionsAndCollisions) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    std::mt19937 random{seed};
    tables.clear();
    for (auto count = 2 + random() % 5; count > 0; --count) join({fmt::format("site{}.test", random() % 4)});
    for (int round = 0; round < 4; ++round) {
      const auto sides = random();
      run_for(5, [&](std::size_t from, std::size_t to) {
        return (sides >> from & 1) == (sides >> to & 1) && random() % 4 != 0;
      });
      owners(random() % tables.size(), 20);
    }

    run_for(6);
    for (const MeshTable& table : tables) ASSERT_TRUE(table.sites() == tables[0].sites()) << seed;
    const auto agreed = owners(0, 20);
    for (std::size_t member = 1; member < tables.size(); ++member) ASSERT_EQ(owners(member, 20), agreed) << seed;
  }
}

TEST_F(MeshTest, AMemberThatHasMovedIgnoresItsOldMeshUntilANewMemberVouchesForIt) {
  using Result = MeshTable::MessageResult;
  for (int i = 0; i < 3; ++i) join();
  run_for(1);
  MeshMessage from_old = tables[1].announcement();
  MeshMessage from_seed = tables[2].announcement();
  from_old.sequence = from_seed.sequence = ++sequence;

  tables[0].leave_others();
  EXPECT_EQ(tables[0].receive(from_old, now), Result::other_mesh);
  tables[0].set_seeds({name_of(2)});
  EXPECT_EQ(tables[0].receive(from_seed, now), Result::new_member);
  EXPECT_EQ(tables[0].receive(from_old, now), Result::new_member);
}

TEST_F(MeshTest, NeitherHearsayNorAnotherNameMakesAMember) {
  join();
  for (const MeshMessage& message :
       {MeshMessage{.sender = name_of(1), .is_to_hearsay = true}, MeshMessage{.sender = name_of(1), .tag = 5}}) {
    EXPECT_EQ(tables[0].receive(message, now), MeshTable::MessageResult::other_mesh);
  }
}

TEST_F(MeshTest, ObjectsArePlacedBySiteForAsLongAsOneMemberDoesSo) {
  tables.emplace_back().join({.name = name_of(0), .is_by_object = true}, now);
  EXPECT_THAT(tables[0].chosen_for("a.test", now), testing::IsEmpty());
  join();
  run_for(1);
  EXPECT_EQ(tables[0].chosen_for("a.test", now).at(0).address, tables[1].chosen_for("a.test", now).at(0).address);
  tables[0].expire(now + 4s);
  EXPECT_FALSE(tables[0].is_by_site());
}

TEST_F(MeshTest, MembersThatHaveGoneMakeRoomForNewOnes) {
  join();
  for (std::size_t member = 1; member < 100; ++member) {
    ASSERT_EQ(tables[0].receive({.sender = name_of(member)}, now), MeshTable::MessageResult::new_member);
    tables[0].expire(now += 4s);
  }
  EXPECT_EQ(tables[0].all_members().size(), MeshMessage::max_members + 1);
}

TEST(MeshMessage, SpansDatagramsThatNeedNoFragments) {
  const Keyring key = *Keyring::parse(std::array{ConfigLine{"key", "0123456789abcdef"}}, "key");
  MeshMessage message{.sequence = 10, .members = std::vector<Endpoint>(MeshMessage::max_members)};
  for (std::size_t size = 1; size <= 255; ++size) message.offers.push_back({std::string(size, 'a')});

  std::vector<MeshMessage::Offer> heard;
  for (std::uint64_t sequence = 10; const auto& datagram : message.encode(key)) {
    const MeshMessage part = *MeshMessage::parse(datagram, key);
    EXPECT_EQ(part.sequence, sequence++);
    heard.insert(heard.end(), part.offers.begin(), part.offers.end());
  }
  EXPECT_TRUE(heard == message.offers);
}

}  // namespace
}  // namespace translucent::cache
