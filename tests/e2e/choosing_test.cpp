// asker ── r ── origin        Which of the real caches a and b does the agent on r name?
//          ├─ a
//          └─ b
#include <boost/json/parse.hpp>

#include <csignal>
#include <set>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

const std::string key = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

struct Choosing : testing::Test {
  Choosing() { write_file(net.file("key"), key); }

  /// The cache, or "nobody" if the query got through to the origin.
  std::string named(std::string_view toward = "origin", std::string_view url = "http://origin/") {
    asker.send({net.address(toward), 3130}, icp::encode(icp::Query{{.request_number = 1}, {}, url}).value());
    std::optional<UdpSocket::Received> answer;
    EXPECT_TRUE(eventually([&] { return (answer = asker.try_receive(1ms)) || beyond.try_receive(0s); }));
    if (!answer) return "nobody";
    const auto next_hop = std::get<icp::NextHop>(*icp::parse(answer->payload));
    const auto& ipv6 = next_hop.extensions.ipv6_next_hop;
    return net.topology().name_at(ipv6 ? IpAddress{*ipv6} : IpAddress{next_hop.address});
  }

  bool comes_to_name(const std::set<std::string>& caches, std::string_view toward = "origin") {
    return eventually([&] { return std::set{named(toward), named(toward), named(toward), named(toward)} == caches; });
  }

  /// Of a cache in /status.json, as JSON.
  std::string status(std::size_t cache, std::string_view field) {
    const auto caches = boost::json::parse(net.curl("r", {"127.0.0.1:9130/status.json"}).body).at("caches").as_array();
    return cache < caches.size() ? testing::PrintToString(caches[cache].at(field)) : "absent";
  }

  double announcements(std::string_view result) {
    return net.metric("r", fmt::format("translucent_agent_announcements_total{{result=\"{}\"}}", result));
  }

  Testbed net{topology(R"(
      ipv6
      host asker
      agent r --cache {a} --cache {b}
      cache a --translucent --access-log {files}/a.log
      cache b
      host origin
      link asker r
      link r a b
      link r origin)")};
  UdpSocket asker = net.udp_socket("asker");
  UdpSocket beyond = net.udp_socket("origin", 3130);
};

TEST_F(Choosing, DeadAndHungCachesLeaveTheRotationAndReturn) {
  net.kill("a");
  EXPECT_TRUE(comes_to_name({"b"}));
  EXPECT_EQ(status(0, "state"), "\"dead\"");
  net.process("b").signal(SIGSTOP);
  EXPECT_TRUE(comes_to_name({"nobody"}));

  net.start("a");
  net.process("b").signal(SIGCONT);
  EXPECT_TRUE(comes_to_name({"a", "b"}));
  EXPECT_TRUE(net.comes_to_log("r", "cache 10.0.2.2:3130 is dead"));
  EXPECT_TRUE(net.comes_to_log("r", "cache 10.0.2.2:3130 is alive"));
}

TEST_F(Choosing, AnOverloadedCacheLeavesAndReturns) {
  restart(net, "b", "--max-connections 10");
  std::vector<HttpStream> clients;
  while (clients.size() < 9) clients.push_back(net.connect("asker", "b"));
  EXPECT_TRUE(eventually([&] { return status(1, "state") == "\"declining\""; }));
  EXPECT_EQ(status(1, "load"), "14");
  EXPECT_TRUE(comes_to_name({"a"}));

  clients.clear();
  EXPECT_TRUE(comes_to_name({"a", "b"}));
}

TEST_F(Choosing, ProbesNeedNoAccessAndLeaveNoTrace) {
  restart(net, "b", "--allow {asker}");
  ASSERT_TRUE(eventually([&] { return net.metric("b", "translucent_cache_icp_probes_total") >= 4; }));
  EXPECT_TRUE(comes_to_name({"a", "b"}));

  EXPECT_THAT(net.curl("a", {"127.0.0.1:9128/metrics"}).body,
              Not(testing::ContainsRegex("discoveries_total[^ ]* [1-9]")));
  net.stop("a");
  EXPECT_EQ(file_size(net.file("a.log")), 0);
}

TEST_F(Choosing, LeastLoadFollowsTheCachesOwnLoads) {
  restart(net, "b", "--max-connections 10");
  restart(net, "r", "--cache {a} --cache {b} --policy least-load");
  std::vector<HttpStream> clients;
  while (clients.size() < 8) clients.push_back(net.connect("asker", "b"));

  EXPECT_TRUE(eventually([&] {
    int to_busy = 0;
    for (int i = 0; i < 100; ++i) to_busy += named() == "b" ? 1 : 0;
    return to_busy > 0 && to_busy < 15;
  }));
}

TEST_F(Choosing, HashMovesOnlyTheSitesOfACacheThatDrains) {
  write_file(net.file("caches"), "10.0.2.2\n10.0.2.3\n");
  restart(net, "r", "--database {files}/caches --policy hash");
  const auto site_map = [&] {
    Words caches(20);
    for (std::size_t i = 0; i < caches.size(); ++i) caches[i] = named("origin", fmt::format("http://site{}/", i));
    return caches;
  };
  const Words before = site_map();
  EXPECT_THAT(before, testing::IsSupersetOf({"a", "b"}));

  write_file(net.file("caches"), "10.0.2.2 draining\n10.0.2.3\n");
  net.reload("r");
  EXPECT_THAT(site_map(), Each("b"));
  write_file(net.file("caches"), "10.0.2.3\n10.0.2.2\n");
  net.reload("r");
  EXPECT_EQ(site_map(), before);
}

struct Announcing : Choosing {
  Announcing() { restart(net, "r", "--key-file {files}/key --probe-interval 0 --announce-timeout 3s"); }

  Process start_bird(std::string_view authentication) {
    write_file(net.file("bird.conf"), fmt::format(R"(
        log stderr all;
        router id 10.0.2.3;
        protocol device {{ }}
        protocol static {{ ipv4; route 10.0.3.0/24 unreachable; }}
        protocol rip {{
          ipv4 {{ import none; export filter {{ rip_metric = 4; accept; }}; }};
          interface "eth0" {{ mode broadcast; address 10.0.2.1; port 5200; update time 1; {} }};
        }})",
                                                  authentication));
    return net.site().spawn(
        "b", {peer_program("sbin/bird"), "-f", "-c", net.file("bird.conf"), "-s", net.file("bird.socket")},
        net.site().log_file("b"));
  }
};

TEST_F(Announcing, OneOptionAddsACacheAndAStopWithdrawsIt) {
  EXPECT_EQ(named(), "nobody");
  restart(net, "a", "--announce r --key-file {files}/key");
  EXPECT_TRUE(comes_to_name({"a"}));
  EXPECT_EQ(named("origin.v6"), "a");

  // Its own queries pass, from either of its addresses.
  asker = net.udp_socket("a");
  EXPECT_EQ(named("origin.v6"), "nobody");

  net.stop("a");
  EXPECT_TRUE(net.comes_to_log("r", "10.0.2.2:3130 is withdrawn"));
}

TEST_F(Announcing, RangesAndPortsAreAnnouncedOverIpv6AndExpireInSilence) {
  restart(net, "a", "--announce {r} --key-file {files}/key");
  restart(net, "b", "--announce {r.v6} --key-file {files}/key --announce-range {origin.v6}/64 --bypass-port 4000");
  EXPECT_TRUE(comes_to_name({"b"}, "origin.v6"));
  EXPECT_TRUE(comes_to_name({"a"}, "origin"));
  EXPECT_EQ(status(1, "icp_port"), "4000");

  net.kill("b");
  EXPECT_TRUE(comes_to_name({"a"}, "origin.v6"));
}

TEST_F(Announcing, BothKeysOfARotationCountAndNoOther) {
  write_file(net.file("new"), "the key that comes next");
  restart(net, "a", "--announce {r} --key-file {files}/new");
  ASSERT_TRUE(eventually([&] { return announcements("wrong_key") > 0; }));
  EXPECT_EQ(named(), "nobody");

  restart(net, "b", "--announce {r} --key-file {files}/key");
  write_file(net.file("key"), key + "\nthe key that comes next");
  net.reload("r");
  EXPECT_TRUE(comes_to_name({"a", "b"}));
}

TEST_F(Announcing, BirdCanBeTheAnnouncer) {
  const Process bird =
      start_bird(fmt::format("authentication cryptographic; password \"{}\" {{ algorithm hmac sha256; }};", key));
  ASSERT_TRUE(comes_to_name({"b"}));
  EXPECT_EQ(status(0, "load"), "4");
  EXPECT_EQ(named("origin.v6"), "nobody");

  bird.signal(SIGKILL);
  EXPECT_TRUE(comes_to_name({"nobody"}));
}

TEST_F(Announcing, UnsignedRipIsRefused) {
  const Process bird = start_bird("");
  ASSERT_TRUE(eventually([&] { return announcements("unsigned") > 0; }));
  EXPECT_EQ(named(), "nobody");
  EXPECT_TRUE(net.comes_to_log("r", "refused an announcement from 10.0.2.3: it is not signed"));
}

}  // namespace
}  // namespace translucent::testbed
