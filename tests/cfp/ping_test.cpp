#include <gmock/gmock.h>

#include "cfp/election.h"
#include "common/error.h"

namespace translucent::cfp {
namespace {

const IpAddress cluster_ip = *IpAddress::parse("10.0.0.9");
const IpAddress first = *IpAddress::parse("10.0.0.1");
const IpAddress second = *IpAddress::parse("10.0.0.2");
constexpr Instant now{1h};

std::optional<Keyring> keys(std::string_view text) {
  return valid(Keyring::parse(split_config(text, "keys"), "keys"));
}

TEST(Ping, HasTheDocumentedLayout) {
  const Ping ping{cluster_ip, first,
                  second,     {1, 2},
                  {3, 4},     {State::holder, Health::good, 5, true, false, first},
                  6,          {0xaabbccdd, 100ms, 300ms},
                  true};
  EXPECT_EQ(fmt::format("{:02x}", fmt::join(Bytes{ping.encode(std::nullopt)}.first(120), "")),
            "43465001"
            "0c02000506000000"
            "aabbccdd000000640000012c"
            "00000000000000010000000000000002"
            "00000000000000030000000000000004"
            "00000000000000000000ffff0a000009"
            "00000000000000000000ffff0a000001"
            "00000000000000000000ffff0a000002"
            "00000000000000000000ffff0a000001");
}

TEST(Ping, IsScreenedForEachThingThatMakesItUntrustworthy) {
  const auto key = keys("0123456789abcdef");
  const Ping ping{cluster_ip, second, first};
  const auto verdict = [&](Bytes payload, const IpAddress& source = second, unsigned hop_limit = 255) {
    const auto screened = authenticate({source, hop_limit, payload}, cluster_ip, first, key);
    return screened ? PingResult::accepted : screened.error();
  };
  EXPECT_EQ(verdict(ping.encode(key)), PingResult::accepted);
  EXPECT_EQ(verdict(as_bytes("an ordinary ping")), PingResult::malformed);
  EXPECT_EQ(verdict(Ping{first, second, first}.encode(key)), PingResult::other_cluster);
  EXPECT_EQ(verdict(ping.encode(key), second, 254), PingResult::routed);
  EXPECT_EQ(verdict(ping.encode(key), cluster_ip), PingResult::misaddressed);
  EXPECT_EQ(verdict(Ping{cluster_ip, second, cluster_ip}.encode(key)), PingResult::misaddressed);
  EXPECT_EQ(verdict(ping.encode(std::nullopt)), PingResult::unsigned_ping);
  EXPECT_EQ(verdict(ping.encode(keys("fedcba9876543210"))), PingResult::wrong_key);

  for (std::size_t byte = 0; byte < Ping::size; ++byte) {
    auto payload = ping.encode(key);
    payload.at(byte) ^= 0x40;
    EXPECT_NE(verdict(payload), PingResult::accepted) << byte;
  }
}

/// Two members, and a listener who records all that the first one sends.
struct Replay : testing::Test {
  static Election member(const IpAddress& self, std::uint64_t run) {
    Election election{{cluster_ip, {first, second}, self}, run, now};
    election.set_cache_health(true);
    return election;
  }

  void converse() {
    for (int round = 0; round < 5; ++round) {
      for (const Ping& ping : holder.advance(now).pings) backup.receive_ping(recording.emplace_back(ping), now);
      for (const Ping& ping : backup.advance(now).pings) holder.receive_ping(ping, now);
    }
    ASSERT_TRUE(backup.peers().front().holds());
  }

  void expect_all_refused(std::span<const Ping> pings) {
    for (const Ping& ping : pings) EXPECT_NE(backup.receive_ping(ping, now), PingResult::accepted);
  }

  Election holder = member(first, 1);
  Election backup = member(second, 2);
  std::vector<Ping> recording;
};

TEST_F(Replay, CountsForNothingInTheSameRun) {
  converse();
  expect_all_refused(recording);
}

TEST_F(Replay, CountsForNothingAfterTheReceiverRestarts) {
  converse();
  backup = member(second, 3);
  backup.advance(now);
  expect_all_refused(recording);
}

TEST_F(Replay, CountsForNothingAfterTheSenderRestarts) {
  converse();
  const auto old_pings = recording;
  holder = member(first, 4);
  converse();
  expect_all_refused(old_pings);
  EXPECT_EQ(backup.peers().front().latest().stamp.run, 4);
}

}  // namespace
}  // namespace translucent::cfp
