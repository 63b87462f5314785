// Scripted caches answer the directory's probes, and queries go through `decide`, as on a router.
#include <gmock/gmock.h>

#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "icp/parse.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"
#include "router-agent/host_names.h"

namespace translucent::agent {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::SizeIs;

IpAddress ip(std::string_view text) {
  return *IpAddress::parse(text);
}

struct ScriptedCache {
  /// It answers at each, and claims the first of the other family.
  std::vector<IpAddress> addresses;
  /// 0 for a release that gives no identity.
  std::uint32_t instance = 0;
  std::uint32_t mesh_tag = 1;
  icp::Opcode opcode = icp::Opcode::miss;
  std::optional<IpAddress> claim;

  icp::Reply reply_to(const Probe& probe) const {
    icp::Reply reply{opcode, {probe.request_number}};
    if (instance == 0) return reply;
    const auto other = std::ranges::find(addresses, !probe.cache.address.is_v4(), &IpAddress::is_v4);
    const IpAddress claimed = claim.value_or(other != addresses.end() ? *other : IpAddress{icp::Ipv6{}});
    reply.extensions.identity = {instance, mesh_tag, 3128, claimed.v6()};
    return reply;
  }
};

struct Hub : testing::Test {
  ScriptedCache& start(const std::string& name, const std::vector<std::string>& addresses) {
    ScriptedCache& cache = caches[name] = {.instance = ++runs};
    for (const std::string& address : addresses) cache.addresses.push_back(ip(address));
    return cache;
  }

  void start_two_in_both_families() {
    start("a", {"10.0.2.2", "fd00::2"});
    start("b", {"10.0.2.3", "fd00::3"});
  }

  void list(std::string_view lines, Duration probe_interval = 500ms) {
    list(*parse_caches(split_config(lines, "caches")), probe_interval);
  }

  void list(std::vector<Cache> entries, Duration probe_interval = 500ms) {
    directory.configure(std::move(entries), {Policy::round_robin, probe_interval, 10s}, now);
    run_for(1s);
  }

  void restart_agent(std::string_view lines) {
    directory = {};
    list(lines);
  }

  void run_for(Duration time) {
    for (const Instant end = now + time; now < end; now += 10ms) {
      const Directory::Actions actions = directory.advance(now);
      if (actions.rotation) rotation = actions.rotation;
      if (!actions.probes.empty()) rounds.push_back({now, actions.list_version});
      for (const Probe& probe : actions.probes) deliver(probe);
    }
  }

  void deliver(const Probe& probe) {
    probed.insert(probe.cache.address);
    for (const auto& [name, cache] : caches) {
      if (std::ranges::count(cache.addresses, probe.cache.address) == 0 || lost.contains(probe.cache.address)) continue;
      directory.receive_probe_reply(probe.cache, cache.reply_to(probe), now);
    }
  }

  Verdict on(const icp::Query& query, std::string_view from, std::string_view origin) {
    packet = icp::encode(query).value();
    packet.insert(packet.begin(), udp_overhead_to(ip(origin)), 0);
    write_udp_headers(packet, {ip(from), 40'000}, {ip(origin), icp::default_port});
    return decide(packet, {rules, *rotation, selector, limiter, ip("10.0.2.1"), now});
  }

  Verdict ask(std::string_view from = "10.0.2.2", std::string_view origin = "192.0.2.1", std::uint8_t tag = 1) {
    return on({{.options = icp::option_members}, {0, 0, 0, tag}, icp::members_url}, from, origin);
  }

  static std::vector<icp::Member> members_in(const Verdict& verdict) {
    return icp::parse_members(std::get<Answer>(verdict).message.extensions);
  }

  /// Each as its addresses, and what else is special about it.
  static std::set<std::string> shown(const Verdict& verdict) {
    std::set<std::string> lines;
    for (const icp::Member& member : members_in(verdict)) {
      std::vector<std::string> words;
      for (const IpAddress& address : {IpAddress{member.ipv4}, IpAddress{member.ipv6}}) {
        if (!address.is_unspecified()) words.push_back(address.to_string());
      }
      if (member.weight != 1) words.push_back(fmt::format("weight={}", member.weight));
      if (member.is_draining) words.emplace_back("draining");
      if (member.is_down) words.emplace_back("down");
      EXPECT_TRUE(lines.insert(fmt::format("{}", fmt::join(words, " "))).second);
    }
    return lines;
  }

  std::vector<std::uint32_t> ids(std::string_view from = "10.0.2.2", std::string_view origin = "192.0.2.1") {
    std::vector<std::uint32_t> found;
    for (const icp::Member& member : members_in(ask(from, origin))) found.push_back(member.id);
    return found;
  }

  std::set<std::string> named(std::string_view from, std::string_view origin) {
    std::set<std::string> found;
    for (int i = 0; i < 6; ++i) {
      const icp::NextHop answer = std::get<Answer>(on({.url = "http://origin/"}, from, origin)).message;
      const auto& ipv6 = answer.extensions.ipv6_next_hop;
      found.insert((ipv6 ? IpAddress{*ipv6} : IpAddress{answer.address}).to_string());
    }
    return found;
  }

  std::set<std::string> named_in_ipv4() { return named("10.0.1.1", "192.0.2.1"); }
  std::set<std::string> named_in_ipv6() { return named("fd00:1::1", "2001:db8:1::1"); }
  bool is_own(std::string_view address) const { return rotation->database().contains(ip(address)); }

  struct Round {
    Instant time;
    std::optional<std::uint32_t> list_version;
  };

  std::map<std::string, ScriptedCache> caches;
  std::uint32_t runs = 0;
  /// Probes to these get no answer.
  std::set<IpAddress> lost;
  std::set<IpAddress> probed;
  std::vector<Round> rounds;

  Instant now{1h};
  Directory directory;
  std::shared_ptr<const Rotation> rotation;
  Rules rules;
  Selector selector;
  RateLimiter limiter;
  std::vector<std::uint8_t> packet;
};

TEST_F(Hub, ADualStackHubHasTheSameMembersHoweverItIsListed) {
  start_two_in_both_families();
  list("10.0.2.2\n10.0.2.3");
  const auto first_ids = ids();

  for (const char* lines :
       {"10.0.2.2\n10.0.2.3", "fd00::3\nfd00::2", "10.0.2.2\nfd00::2\n10.0.2.3\nfd00::3",
        "10.0.2.2 members=fd00::2\n10.0.2.3 members=fd00::3", "fd00::2 members=10.0.2.2\nfd00::3 members=10.0.2.3",
        "10.0.2.2 members=fd00::/64\n10.0.2.3 members=fd00::/64"}) {
    SCOPED_TRACE(lines);
    restart_agent(lines);
    EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3"));
    EXPECT_EQ(ids(), first_ids);
    EXPECT_EQ(ids("fd00::3", "2001:db8:1::1"), first_ids);
    EXPECT_THAT(named_in_ipv4(), ElementsAre("10.0.2.2", "10.0.2.3"));
    EXPECT_THAT(named_in_ipv6(), ElementsAre("fd00::2", "fd00::3"));
    EXPECT_THAT(rotation->meshes(10), ElementsAre(SizeIs(2)));
  }
}

TEST_F(Hub, ANameForAllOfAHubGivesEachCacheOnce) {
  start_two_in_both_families();
  NameTable names;
  names["hub.example"].addresses = {ip("10.0.2.2"), ip("10.0.2.3"), ip("fd00::2"), ip("fd00::3")};
  for (const char* line : {"hub.example", "hub.example members=hub.example"}) {
    list(with_addresses(std::vector{*Cache::parse(line)}, names));
    EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3")) << line;
  }
}

TEST_F(Hub, AnnouncedCachesAreMembersAndDrainWhenTheyWithdraw) {
  start("a", {"10.0.2.2", "2001:db8::2"});
  start("b", {"10.0.2.3"});
  list("10.0.2.3");
  const auto announce = [&](std::uint32_t sequence, unsigned metric) {
    directory.receive({sequence, {{{ip("10.0.2.2"), 3130}, *Prefix::parse("0.0.0.0/0"), metric}}, {ip("2001:db8::2")}},
                      now);
    run_for(200ms);
  };
  announce(1, 1);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 2001:db8::2", "10.0.2.3"));

  announce(2, Announcement::withdrawn);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 2001:db8::2 draining", "10.0.2.3"));
  run_for(11s);
  EXPECT_THAT(shown(ask("10.0.2.3")), ElementsAre("10.0.2.3"));
}

TEST_F(Hub, AHubWithOneFamilyIsNamedInThatOne) {
  start("a", {"fd00::2"});
  start("b", {"fd00::3"});
  list("fd00::2\nfd00::3");
  EXPECT_THAT(shown(ask("fd00::2", "2001:db8:1::1")), ElementsAre("fd00::2", "fd00::3"));
  EXPECT_THAT(named_in_ipv4(), ElementsAre("fd00::2", "fd00::3"));

  start("b", {"fd00::3", "10.0.2.3"});
  run_for(1s);
  EXPECT_THAT(named_in_ipv4(), ElementsAre("10.0.2.3")) << "the client may have no IPv6";
}

TEST_F(Hub, IdsOutlastRestartsAndTheLossOfOneFamily) {
  start_two_in_both_families();
  list("10.0.2.2\nfd00::2\n10.0.2.3\nfd00::3");
  const auto first_ids = ids();
  const std::uint32_t first_version = rotation->list_version();

  start_two_in_both_families();
  run_for(1s);
  EXPECT_EQ(ids(), first_ids);
  EXPECT_NE(rotation->list_version(), first_version);

  lost = {ip("10.0.2.3")};
  run_for(3s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "fd00::3"));
  EXPECT_EQ(ids(), first_ids);

  caches.erase("b");
  run_for(3s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3 down"));
  EXPECT_THAT(ids(), testing::UnorderedElementsAreArray(first_ids));
  list("10.0.2.2");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2"));
}

TEST_F(Hub, ARestartIsNoSecondMemberWhileOneAddressHasYetToAnswer) {
  start_two_in_both_families();
  list("10.0.2.2\nfd00::2\n10.0.2.3\nfd00::3");
  start("b", {"10.0.2.3", "fd00::3"});
  lost = {ip("fd00::3")};
  for (const Duration time : {600ms, 5000ms}) {
    run_for(time);
    EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3"));
  }
}

TEST_F(Hub, AClustersMembersAreMembersAndItsAddressIsNot) {
  start_two_in_both_families();
  list("10.0.2.2\n10.0.2.3");
  const auto own_ids = ids();
  const IpAddress cluster = ip("10.0.2.1");
  caches["a"].addresses.push_back(cluster);
  restart_agent("10.0.2.1 members=10.0.2.2,10.0.2.3,fd00::/64");
  const std::uint32_t version = rotation->list_version();
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3"));
  EXPECT_EQ(ids(), own_ids);
  EXPECT_THAT(named_in_ipv4(), ElementsAre("10.0.2.1"));
  EXPECT_THAT(named_in_ipv6(), ElementsAre("fd00::2"));

  caches["a"].addresses.pop_back();
  caches["b"].addresses.push_back(cluster);
  run_for(1s);
  EXPECT_EQ(rotation->list_version(), version);
  EXPECT_THAT(named_in_ipv6(), ElementsAre("fd00::3"));

  lost = {ip("10.0.2.3"), ip("fd00::3")};
  run_for(3s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3 down"));

  caches.erase("b");
  caches["a"].addresses.push_back(cluster);
  run_for(1s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3 down"));
}

TEST_F(Hub, AClustersAddressInTheOtherFamilyIsNoMembersEither) {
  start("a", {"10.0.2.2", "2001:db8::2", "2001:db8::1"});
  start("b", {"10.0.2.3", "2001:db8::3"});
  list("2001:db8::1 members=10.0.2.2,10.0.2.3");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2", "10.0.2.3"));
}

TEST_F(Hub, AClusterWithOnlyRangesGivesItsHolderUnderItsOwnAddress) {
  start("a", {"10.0.2.2", "fd00::2", "10.0.2.1"});
  list("10.0.2.1 members=10.0.2.0/28");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2"));
}

TEST_F(Hub, AnAddressInMembersThatAnswersNoProbesCostsNothing) {
  start_two_in_both_families();
  list("10.0.2.2 members=172.17.0.2,127.0.0.1\n10.0.2.3");
  run_for(3s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2", "10.0.2.3 fd00::3"));
  EXPECT_FALSE(probed.contains(ip("127.0.0.1")));
}

TEST_F(Hub, AClaimedAddressCountsOnlyIfItMayBeProbedAndTheSameCacheAnswersThere) {
  start("a", {"10.0.2.2", "2001:db8::2"});
  start("b", {"10.0.2.3"}).claim = ip("fd00::9");
  start("other", {"fd00::9"});
  list("10.0.2.2\n10.0.2.3");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2", "10.0.2.3"));
  EXPECT_FALSE(probed.contains(ip("2001:db8::2")));
  EXPECT_FALSE(is_own("fd00::9"));

  start("b", {"10.0.2.3", "fd00::3"});
  list("10.0.2.2 members=2001:db8::/64\n10.0.2.3");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 2001:db8::2", "10.0.2.3 fd00::3"));
  EXPECT_EQ(std::get<Pass>(on({.url = "u"}, "fd00::3", "2001:db8:1::1")).reason, PassReason::from_own_cache);

  start("b", {"10.0.2.3"});
  run_for(1s);
  EXPECT_FALSE(is_own("fd00::3"));
}

TEST_F(Hub, AnOlderCacheIsNoMemberButIsNamedInTheQuerysFamily) {
  start_two_in_both_families();
  caches["b"].instance = 0;
  list("10.0.2.2\n10.0.2.3 members=fd00::7,fd00::3");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2"));
  EXPECT_THAT(named_in_ipv4(), ElementsAre("10.0.2.2", "10.0.2.3"));
  EXPECT_THAT(named_in_ipv6(), ElementsAre("fd00::2", "fd00::3"));

  lost = {ip("fd00::2"), ip("fd00::3")};
  run_for(3s);
  EXPECT_THAT(named_in_ipv6(), ElementsAre("10.0.2.2", "10.0.2.3"));
}

TEST_F(Hub, ForwardingGoesToTheAddressThatIsNamed) {
  start_two_in_both_families();
  list("10.0.2.2");
  rules.forwards = true;
  const auto answer = std::get<Answer>(on({.url = "u"}, "fd00:1::1", "2001:db8:1::1"));
  EXPECT_EQ(answer.forwarded.value().to.to_string(), "[fd00::2]:3130");
}

TEST_F(Hub, AMeshIsTheCachesThatAreNamedForAnOriginAndHaveOneTag) {
  for (const char* address : {"10.0.2.2", "10.0.2.3", "10.0.2.4", "10.0.2.5", "10.0.2.6", "10.0.2.7", "10.0.2.8"}) {
    start(address, {address});
  }
  caches["10.0.2.6"].mesh_tag = caches["10.0.2.7"].mesh_tag = 2;
  caches["10.0.2.8"].mesh_tag = 0;
  list(
      "10.0.2.2\n10.0.2.3\n10.0.2.4 ranges=198.51.100.0/24\n10.0.2.5 "
      "ranges=198.51.100.0/24\n10.0.2.6\n10.0.2.7\n10.0.2.8");

  EXPECT_THAT(shown(ask("10.0.2.2", "192.0.2.1", 1)), ElementsAre("10.0.2.2", "10.0.2.3"));
  EXPECT_THAT(shown(ask("10.0.2.2", "198.51.100.1", 1)), ElementsAre("10.0.2.4", "10.0.2.5"));
  EXPECT_THAT(shown(ask("10.0.2.6", "192.0.2.1", 2)), ElementsAre("10.0.2.6", "10.0.2.7"));
  EXPECT_THAT(shown(ask("10.0.2.8", "192.0.2.1", 0)), IsEmpty());
  EXPECT_THAT(rotation->meshes(10), SizeIs(3));
  EXPECT_THAT(rotation->meshes(2), SizeIs(2));

  lost = {ip("10.0.2.4"), ip("10.0.2.5")};
  run_for(3s);
  EXPECT_THAT(shown(ask("10.0.2.2", "198.51.100.1", 1)), ElementsAre("10.0.2.2", "10.0.2.3"));
}

TEST_F(Hub, MembersHaveTheirEntrysWeightAndPortsAndDrainWithItOrByThemselves) {
  start_two_in_both_families();
  list("10.0.2.2:4000 weight=3\n10.0.2.3:4000 draining\n[fd00::3]:4000");
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2 weight=3", "10.0.2.3 fd00::3 draining"));
  EXPECT_EQ(members_in(ask()).front().icp_port, 4000);
  EXPECT_EQ(members_in(ask()).front().http_port, 3128);

  caches["a"].opcode = icp::Opcode::miss_no_fetch;
  run_for(1s);
  EXPECT_THAT(shown(ask()), ElementsAre("10.0.2.2 fd00::2 weight=3 draining", "10.0.2.3 fd00::3 draining"));
}

TEST_F(Hub, OfMoreThan32CachesThoseWithTheLowestIdsAreMembersAndTheListFitsOnePacket) {
  std::vector<std::uint32_t> all_ids;
  std::string lines;
  for (int i = 2; i < 42; ++i) {
    const std::string address = fmt::format("10.0.2.{}", i);
    start(address, {address, fmt::format("fd00::{}", i)});
    list(address);
    all_ids.push_back(ids(address).at(0));
    lines += address + "\n";
  }
  std::ranges::sort(all_ids);
  all_ids.resize(icp::max_members);
  list(lines);
  EXPECT_EQ(ids(), all_ids);

  const auto keyring = *Keyring::parse(split_config("a key that the whole hub shares", "key"), "key");
  std::array<std::uint8_t, 1280> smallest_mtu{};
  const Bytes sent = write_packet(std::get<Answer>(ask("fd00::2", "2001:db8:1::1")), keyring, smallest_mtu).value();
  const Bytes payload = parse_udp(*parse_ip(sent))->payload;
  EXPECT_TRUE(keyring.verifies(payload));
  EXPECT_THAT(icp::parse_members(std::get<icp::NextHop>(*icp::parse(payload)).extensions), SizeIs(32));

  const icp::Member lowest = members_in(ask()).front();
  caches.erase(IpAddress{lowest.ipv4}.to_string());
  run_for(3s);
  EXPECT_THAT(ids(), testing::AllOf(SizeIs(32), testing::Not(testing::Contains(lowest.id))));
}

TEST_F(Hub, ProbesCarryTheVersionOnlyWhileThereIsAMeshAndGoOutAtOnceWhenItChanges) {
  start("a", {"10.0.2.2", "fd00::2"});
  list("10.0.2.2\nfd00::2\n10.0.2.3");
  EXPECT_THAT(rounds, Each(testing::Field(&Round::list_version, std::nullopt)));

  start("b", {"10.0.2.3"});
  rounds.clear();
  run_for(500ms);
  ASSERT_THAT(rounds, SizeIs(2));
  EXPECT_EQ(rounds[1].time - rounds[0].time, 50ms);
  EXPECT_EQ(rounds[1].list_version, std::get<Answer>(ask()).message.extensions.list_version.value());

  rounds.clear();
  run_for(5s);
  EXPECT_THAT(rounds, SizeIs(10));
  caches.erase("b");
  run_for(2s);
  EXPECT_NE(rounds.back().list_version, rounds.front().list_version);
  EXPECT_NE(rounds.back().list_version, std::nullopt);
  list("10.0.2.2");
  EXPECT_EQ(rounds.back().list_version, std::nullopt);
}

TEST_F(Hub, TheVersionChangesWithAllThatAListDependsOn) {
  start_two_in_both_families();
  std::set<std::uint32_t> versions;
  for (const char* more : {"", " weight=2", " draining", " ranges=192.0.2.0/24", " ranges=192.0.2.0/25"}) {
    list(fmt::format("10.0.2.2\n10.0.2.3{}", more));
    EXPECT_TRUE(versions.insert(rotation->list_version()).second) << more;
  }
  restart_agent("10.0.2.2\n10.0.2.3");
  EXPECT_TRUE(versions.contains(rotation->list_version()));
}

TEST_F(Hub, ExtraProbesAreBoundedAndCondemnNobody) {
  start_two_in_both_families();
  start("c", {"10.0.2.4"});
  list("10.0.2.2\n10.0.2.3\n10.0.2.4");
  lost = {ip("10.0.2.4")};
  rounds.clear();
  for (int step = 0; step < 100; ++step) {
    caches["b"].instance = ++runs;
    run_for(10ms);
  }
  EXPECT_THAT(rounds, SizeIs(10));
  EXPECT_THAT(named_in_ipv4(), testing::Contains("10.0.2.4"));
}

TEST_F(Hub, WithoutProbesThereIsNoMesh) {
  start_two_in_both_families();
  list("10.0.2.2\n10.0.2.3");
  probed.clear();
  list("10.0.2.2\n10.0.2.3", 0s);
  EXPECT_THAT(shown(ask()), IsEmpty());
  EXPECT_THAT(probed, IsEmpty());
}

TEST_F(Hub, OnlyItsOwnCachesGetTheList) {
  start_two_in_both_families();
  list("10.0.2.2\n10.0.2.3");
  const auto next_named = [&] { return std::get<Answer>(on({.url = "u"}, "10.0.1.1", "192.0.2.1")).named; };
  for (const bool is_edge : {false, true}) {
    rules.is_edge = is_edge;
    EXPECT_THAT(shown(ask()), SizeIs(2));
    EXPECT_TRUE(std::get<Answer>(ask()).message.means_no_cache_ahead());

    const Cache* before = next_named();
    const auto to_client = std::get<Answer>(ask("10.0.1.1"));
    std::array<std::uint8_t, 1500> buffer{};
    EXPECT_TRUE(to_client.message.means_no_cache_ahead());
    EXPECT_EQ(write_packet(to_client, std::nullopt, buffer).value().size(), packet.size());
    EXPECT_NE(next_named(), before) << "it has taken a turn";

    const icp::Query from_client{{.options = icp::option_members | icp::option_from_client}, {0, 0, 0, 1}, "u"};
    EXPECT_THAT(shown(on(from_client, "10.0.2.2", "192.0.2.1")), IsEmpty());
    EXPECT_FALSE(std::holds_alternative<Answer>(ask("203.0.113.1")));
  }
}

TEST_F(Hub, ExemptRangesAndTheRateLimitApplyToRequestsForMembers) {
  start_two_in_both_families();
  list("10.0.2.2\n10.0.2.3");
  rules.exempt = {*Prefix::parse("198.51.100.0/24")};
  rules.rate_limit = 1;
  EXPECT_EQ(std::get<Pass>(ask("10.0.2.2", "198.51.100.1")).reason, PassReason::exempt);
  EXPECT_THAT(shown(ask()), SizeIs(2));
  EXPECT_EQ(std::get<Pass>(ask()).reason, PassReason::over_rate_limit);
}

}  // namespace
}  // namespace translucent::agent
