#include "router-agent/decide.h"

#include <gmock/gmock.h>

#include "common/ip_packet.h"
#include "icp/encode.h"
#include "router-agent/verdict_runs.h"
#include "tests/property.h"

namespace translucent::agent {
namespace {

using Packet = std::vector<std::uint8_t>;

const icp::Query query{{.request_number = 7, .option_data = 1}, {}, "http://origin/a"};

Packet packet(std::string_view from, std::string_view to, const icp::Message& message = query) {
  Packet bytes = icp::encode(message).value();
  bytes.insert(bytes.begin(), udp_packet_overhead, 0);
  write_udp_headers(bytes, *Endpoint::parse(from, 40'000), *Endpoint::parse(to, 3130));
  return bytes;
}

Packet changed(Packet bytes, std::size_t offset, std::uint8_t value) {
  bytes.at(offset) = value;
  return bytes;
}

CacheDatabase database(std::string_view text) {
  return CacheDatabase{*parse_caches(split_config(text, "caches"))};
}

TEST(Decide, AnswersFromTheQueriedAddressToThePacketsSource) {
  auto caches = database("10.0.2.2");
  icp::Query forged = query;
  forged.header.sender = {192, 0, 2, 99};
  const Packet bytes = packet("10.0.1.1", "198.51.100.2", forged);

  const auto answer = std::get<Answer>(decide(bytes, *IpAddress::parse("10.0.1.3"), caches, {}));

  EXPECT_EQ(answer.from.to_string(), "198.51.100.2:3130");
  EXPECT_EQ(answer.to.to_string(), "10.0.1.1:40000");
  EXPECT_EQ(answer.message, (icp::NextHop{{7, 0, 1, {10, 0, 1, 3}}, {10, 0, 2, 2}, "http://origin/a"}));
}

TEST(Decide, NamesTheCachesInTurnWithWhatIsSpecialAboutEach) {
  auto caches = database("10.0.2.2\n10.0.2.3:4000 lifetime=5s\nfd00::4");
  const Packet bytes = packet("10.0.1.1", "198.51.100.2");
  const auto next = [&] { return std::get<Answer>(decide(bytes, {}, caches, {})).message; };

  EXPECT_EQ(next().extensions, icp::Extensions{});
  EXPECT_EQ(next().extensions, (icp::Extensions{.icp_port = 4000, .lifetime = std::chrono::seconds{5}}));
  EXPECT_EQ(next().extensions.ipv6_next_hop, IpAddress::parse("fd00::4")->v6());
  EXPECT_EQ(next().address, (icp::Ipv4{10, 0, 2, 2}));
}

TEST(Decide, PassesEverythingElseAndSaysWhy) {
  const Packet good = packet("10.0.1.1", "198.51.100.2");
  const Packet unchecked = changed(changed(good, 26, 0), 27, 0);
  const std::vector<std::pair<Packet, PassReason>> cases{
      {changed(good, 6, 0x20), PassReason::fragment},
      {changed(good, 7, 0x01), PassReason::fragment},
      {{good.begin(), good.end() - 1}, PassReason::malformed_udp},
      {changed(good, 55, 'X'), PassReason::wrong_checksum},
      {changed(unchecked, 29, 3), PassReason::malformed_icp},
      {packet("10.0.1.1", "198.51.100.2", icp::NoInterceptQuery{.url = "u"}), PassReason::not_a_query},
      {packet("10.0.1.1", "239.1.1.1"), PassReason::not_unicast},
      {packet("10.0.1.1:3130", "198.51.100.2"), PassReason::peer_traffic},
      {packet("10.0.2.2", "198.51.100.2"), PassReason::from_own_cache},
      {packet("10.0.1.1", "10.0.2.2"), PassReason::to_own_cache},
      {packet("10.9.0.1", "198.51.100.2"), PassReason::exempt},
      {packet("10.0.1.1", "10.9.0.1"), PassReason::exempt},
  };
  auto caches = database("10.0.2.2");
  const std::array exempt{*Prefix::parse("10.9.0.0/16")};
  for (const auto& [bytes, reason] : cases) {
    EXPECT_EQ(name_of(std::get<Pass>(decide(bytes, {}, caches, exempt)).reason), name_of(reason));
  }
  CacheDatabase none;
  EXPECT_EQ(std::get<Pass>(decide(good, {}, none, {})).reason, PassReason::no_live_cache);
}

TEST(Decide, Port3130AloneDoesNotMakePeerTraffic) {
  auto caches = database("10.0.2.2");
  const Packet bytes = packet("10.0.1.1:3130", "198.51.100.2", icp::Query{{.sender = {10, 0, 1, 1}}, {}, "u"});
  EXPECT_TRUE(std::holds_alternative<Answer>(decide(bytes, {}, caches, {})));
}

TEST(CacheDatabase, ABadLineIsNamedWithItsRemedy) {
  const auto complaint = [](std::string_view text) { return parse_caches(split_config(text, "db")).error().message; };
  EXPECT_EQ(complaint("10.0.0.1\ncache.example"),
            "db:2: 'cache.example' is not an IP address; write one like 10.0.0.5");
  EXPECT_EQ(complaint("10.0.0.1 10.0.0.2"), "db:1: '10.0.0.2' is not key=value; write one cache a line");
  EXPECT_EQ(complaint("10.0.0.1\n\n10.0.0.1:3130"), "db:3: 10.0.0.1:3130 is listed twice; keep one");
  EXPECT_THAT(complaint("10.0.0.1 colour=red"), testing::StartsWith("db:1: unknown key 'colour'"));
  EXPECT_THAT(complaint("127.0.0.1"), testing::HasSubstr("other hosts cannot reach"));
}

TEST(VerdictRuns, FoldsEqualNeighbours) {
  const std::vector<PacketFate> packets{{1, Fate::drop}, {2, Fate::drop}, {3, Fate::accept}, {4, Fate::accept}};
  VerdictRuns runs;
  EXPECT_THAT(runs.fold(packets), testing::ElementsAre(PacketFate{2, Fate::drop}, PacketFate{4, Fate::accept}));
}

TEST(VerdictRuns, EachPacketGetsItsFateAndAnUnseenOneIsNeverDropped) {
  check_property([](const std::vector<std::pair<bool, bool>>& seen_and_answered) {
    std::vector<PacketFate> packets;
    for (std::uint32_t id = 1; const auto& [seen, answered] : seen_and_answered) {
      if (seen) packets.push_back({id, answered ? Fate::drop : Fate::accept});
      ++id;
    }
    VerdictRuns runs;
    std::uint32_t settled = 0;
    for (const PacketFate& verdict : runs.fold(packets)) {
      for (; settled < verdict.id; ++settled) {
        RC_ASSERT((verdict.fate == Fate::drop) == (seen_and_answered[settled] == std::pair{true, true}));
      }
    }
    RC_ASSERT(settled == (packets.empty() ? 0 : packets.back().id));
  });
}

}  // namespace
}  // namespace translucent::agent
