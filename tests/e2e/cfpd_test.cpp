// translucent-cfpd as its operator meets it, and as a stranger on the link does.
#include <netinet/in.h>

#include "common/text.h"
#include "common/wire/cfp_ping.h"
#include "common/wire/ip_packet.h"
#include "netns-testbed/daemons.h"
#include "tests/e2e/cluster.h"

namespace translucent::testbed {
namespace {

/// Timers under which only a ping can move the address, however busy the machine is.
const std::string steady = "--ping-timeout 1h --check-timeout 1h --preempt-delay 0 ";

TEST(Cfpd, ResignHandsOverUntilResume) {
  Cluster cluster{{.options = steady}};
  ASSERT_TRUE(eventually([&] { return cluster.net.run("m1", {"translucent", "cfp", "resign"}).exit_code == 0; }));
  EXPECT_THAT(cluster.net.holders("service"), ElementsAre("m2"));
  cluster.let_pings_pass("m2.cfpd");
  EXPECT_EQ(cluster.net.shell("m2", "translucent cfp status"),
            "10.0.1.254 on eth0: held by 10.0.1.4\n\n"
            "MEMBER    STATE   HEALTH\n"
            "10.0.1.3  backup  good    resigned\n"
            "10.0.1.4  holder  good    this member\n");

  const Outcome last_one = cluster.net.run("m2", {"translucent", "cfp", "resign"});
  EXPECT_EQ(last_one.exit_code, 1);
  EXPECT_EQ(last_one.err, "translucent: no other member is ready to hold the address\n");

  cluster.net.shell("m1", "translucent cfp resume");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(Cfpd, OnlyAProgramOnTheSameHostMayAskItToResign) {
  Cluster cluster{{.options = steady + "--admin 0.0.0.0:9131"}};
  const Testbed& net = cluster.net;
  EXPECT_EQ(net.curl("client", {"-X", "POST", "m1:9131/resign"}).status, 403);
  EXPECT_EQ(net.curl("m1", {"-X", "POST", "-H", "Origin: http://site.test", "127.0.0.1:9131/resign"}).status, 403);
  EXPECT_EQ(net.curl("m1", {"-X", "POST", "--proxy", "127.0.0.1:3128", "127.0.0.1:9131/resign"}).status, 403);
  EXPECT_EQ(net.curl("m1", {"127.0.0.1:9131/resign"}).status, 404);
  EXPECT_THAT(net.curl("client", {"m1:9131/status.json"}).body, HasSubstr(R"("state":"holder")"));
}

TEST(Cfpd, TheNotifyCommandHearsEachChangeInOrder) {
  Cluster cluster{{.options = steady}};
  Testbed& net = cluster.net;
  write_file(net.file("notify"), "echo \"$@\" >>\"$0.log\"; exit 7");
  net.stop("m1.cfpd");
  ASSERT_TRUE(cluster.settles_on("m2"));
  net.topology().set("m1.cfpd", "--notify", "sh {files}/notify");
  net.start("m1.cfpd");
  ASSERT_TRUE(cluster.settles_on("m1"));
  net.kill("m1");
  ASSERT_TRUE(eventually([&] { return net.metric("m1.cfpd", "translucent_cfp_failed_notifications_total") == 3; }));
  net.stop("m1.cfpd");

  EXPECT_EQ(read_log(net.file("notify.log")),
            "backup 10.0.1.254\nholder 10.0.1.254\nfault 10.0.1.254\nstopped 10.0.1.254\n");
  EXPECT_THAT(net.log("m1.cfpd"), HasSubstr("the notify command sh failed: exit code 7"));
}

TEST(Cfpd, WhatANotifyCommandLeavesRunningDoesNotKeepTheDaemonFromRestarting) {
  Cluster cluster{{.options = steady}};
  Testbed& net = cluster.net;
  write_file(net.file("notify"), "sleep 60 & echo \"$1\" >>\"$0.log\"");
  net.stop("m1.cfpd");
  net.topology().set("m1.cfpd", "--notify", "sh {files}/notify");
  net.start("m1.cfpd");
  ASSERT_TRUE(eventually([&] { return read_log(net.file("notify.log")).ends_with("holder\n"); }));

  net.stop("m1.cfpd");
  net.start("m1.cfpd");

  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(Cfpd, TheHealthCheckReadsTheStatusOfOldAndSloppyServers) {
  Testbed net{topology("origin m1\nhost m2\nlink m1 m2\ncluster service m1 m2 --check-http http://localhost/health")};
  const auto comes_to = [&](double health) {
    return eventually([&] { return net.metric("m1.cfpd", "translucent_cfp_healthy") == health; });
  };
  const std::string hints = "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n";
  // A "|" marks where the server pauses.
  const Words forms{"HTTP/1.1 {}\r\nContent-Length: 0\r\n\r\n", "HTTP/1.1 {} Fine\nContent-Length: 3\n\nok\n",
                    "HTTP/1.0 {}\n\nto the end", hints + "HTTP/1.1 {} Fine\r\nContent-Length: 0\r\n\r\n",
                    hints + "|HTTP/1.1 100\n\nHTTP/1.1 {}\r|\nTransfer-Encoding: chunked\n\n|2\r\nok\r\n0\r\n\r\n"};
  const auto answer_with = [&](const std::string& text) {
    net.origin().handle("/health", [text](const ServedRequest&, HttpStream& stream) {
      for (const auto piece : split(text, "|")) {
        stream.send(piece);
        std::this_thread::sleep_for(5ms);
      }
      if (text.starts_with("HTTP/1.0")) stream.finish_sending();
    });
  };

  for (const std::string& form : forms) {
    answer_with(fmt::format(fmt::runtime(form), 503));
    ASSERT_TRUE(comes_to(0)) << form;
    answer_with(fmt::format(fmt::runtime(form), 200));
    ASSERT_TRUE(comes_to(1)) << form;
  }
  answer_with("HTTP/1.0 200 OK\r\n");
  EXPECT_TRUE(comes_to(0)) << "a head that is cut short";
  answer_with(fmt::format(fmt::runtime(forms.front()), 200));
  ASSERT_TRUE(comes_to(1));
  answer_with(hints);
  EXPECT_TRUE(comes_to(0));
  EXPECT_THAT(net.log("m1.cfpd"), testing::AllOf(HasSubstr("status 503"), Not(HasSubstr("a bad response"))));
}

TEST(Cfpd, MembersThatDisagreeSaySo) {
  Cluster cluster{{.size = 3}};
  Testbed& net = cluster.net;
  net.topology().set("m2.cfpd", "--poll-interval", "50ms");
  Words& third = net.topology().node("m3.cfpd").arguments;
  third.insert(third.end(), {"--member", "{client}"});
  for (const char* daemon : {"m2.cfpd", "m3.cfpd"}) cluster.restart(daemon);

  EXPECT_TRUE(
      cluster.net.comes_to_log("m1.cfpd", "member 10.0.1.4 disagrees: its timers differ: --poll-interval 50ms"));
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "member 10.0.1.5 disagrees: its member list differs"));
  EXPECT_TRUE(eventually([&] { return net.metric("m1.cfpd", "translucent_cfp_peers_disagreeing") == 2; }));
  EXPECT_TRUE(cluster.settles_on("m1"));
}

TEST(Cfpd, KeysThatDisagreeAreNamedAndAReloadMendsThem) {
  Cluster cluster{{}};
  Testbed& net = cluster.net;
  write_file(net.file("one"), "the first of two keys");
  write_file(net.file("two"), "the second of two keys");
  net.topology().set("m1.cfpd", "--key-file", "{files}/one");
  cluster.restart("m1.cfpd");
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "ignoring 10.0.1.4: its pings are not signed"));

  net.topology().set("m2.cfpd", "--key-file", "{files}/two");
  cluster.restart("m2.cfpd");
  EXPECT_TRUE(cluster.net.comes_to_log("m2.cfpd", "ignoring 10.0.1.3: its pings are signed with another key"));
  EXPECT_TRUE(eventually([&] {
    return net.run("m2", {"translucent", "cfp", "status"}).out.find("another key") != std::string::npos;
  }));

  write_file(net.file("two"), "the first of two keys");
  net.reload("m2.cfpd");
  cluster.let_pings_pass("m2.cfpd");
  EXPECT_TRUE(cluster.settles_on("m1"));
}

/// Sends an ICMP message from the client, in the name of `source`.
void send_icmp(const Testbed& net, std::string_view source, std::string_view destination, Bytes payload) {
  std::vector<std::uint8_t> packet(28 + payload.size());
  ByteWriter out{packet};
  out.bytes(std::array<std::uint8_t, 12>{0x45, 0, 0, 0, 0, 0, 0, 0, 255, IPPROTO_ICMP});
  out.bytes(net.address(source).v4());
  out.bytes(net.address(destination).v4());
  out.bytes(std::array<std::uint8_t, 8>{8});
  out.bytes(payload);
  ByteWriter{std::span{packet}.subspan(22)}.number(internet_checksum(std::span{packet}.subspan(20)));
  net.site().inside("client", [&] {
    const Descriptor raw{checked(socket(AF_INET, SOCK_RAW, IPPROTO_RAW), "open a raw socket")};
    const SocketAddress to{{net.address(destination), 0}};
    checked(sendto(raw.get(), packet.data(), packet.size(), 0, to.get(), to.size()), "send a ping");
  });
}

TEST(Cfpd, StrayForgedAndReplayedPingsMoveNothing) {
  Cluster cluster{{.options = steady}};
  Testbed& net = cluster.net;
  write_file(net.file("key"), "a key of the cluster");
  for (const char* daemon : {"m1.cfpd", "m2.cfpd"}) net.stop(daemon);
  net.topology().set(Role::cfpd, "--key-file", "{files}/key");
  Capture capture{net.site(), {"m2"}, fmt::format("icmp[0] == 8 and src {}", net.address("m1"))};
  net.start_together({"m1.cfpd", "m2.cfpd"});
  ASSERT_TRUE(cluster.settles_on("m1"));
  net.stop("m1.cfpd");
  ASSERT_TRUE(cluster.settles_on("m2"));

  // Among these is "m1 holds the address", rightly signed, to which m2 would yield.
  const auto recording = capture.packets();
  const double accepted = cluster.pings("m2.cfpd", "accepted");
  for (const CapturedPacket& packet : recording) send_icmp(net, "m1", "m2", Bytes{packet.bytes}.subspan(28));
  cfp::Ping forged = cfp::Ping::parse(Bytes{recording.back().bytes}.subspan(28)).value();
  forged.member_status.state = cfp::State::holder;
  ++forged.stamp.sequence;
  send_icmp(net, "m1", "m2", as_bytes("an ordinary ping"));
  send_icmp(net, "m1", "m2", forged.encode(std::nullopt));
  send_icmp(net, "m1", "m2", forged.encode(valid(Keyring::parse(split_config("a key of somebody else", ""), ""))));

  ASSERT_TRUE(eventually([&] { return cluster.pings("m2.cfpd", "wrong_key") == 1; }));
  EXPECT_EQ(cluster.pings("m2.cfpd", "unsigned"), 1);
  EXPECT_EQ(cluster.pings("m2.cfpd", "replayed"), recording.size());
  EXPECT_EQ(cluster.pings("m2.cfpd", "accepted"), accepted);
  EXPECT_THAT(net.holders("service"), ElementsAre("m2"));
}

TEST(Cfpd, WithoutAKeyAStrangerAndABlindForgerMoveNothing) {
  Cluster cluster{{.options = steady}};
  Testbed& net = cluster.net;
  for (const char* source : {"m2", "client"}) {
    const cfp::Ping claim{net.address("service"),
                          net.address(source),
                          net.address("m1"),
                          {1, 1},
                          {1, 1},
                          {cfp::State::holder, cfp::Health::good},
                          9};
    send_icmp(net, source, "m1", claim.encode(std::nullopt));
  }
  EXPECT_TRUE(cluster.net.comes_to_log(
      "m1.cfpd", "ignoring 10.0.1.1: it pings for this cluster, but is not in this member's list"));
  EXPECT_THAT(net.log("m1.cfpd"), Not(HasSubstr("another member holds")));
  EXPECT_THAT(net.holders("service"), ElementsAre("m1"));
}

TEST(Cfpd, ADaemonThatCannotStartSaysWhyAndTouchesNothing) {
  Cluster cluster{{.options = steady}};
  const auto complaint = [&](std::string_view node, std::string_view before, std::string_view options) {
    const std::string command = fmt::format("{} translucent-cfpd --role backup --peer 10.0.1.2 {}", before, options);
    return cluster.net.run(node, {"sh", "-c", command}).err;
  };
  const std::string usual = "--cluster-ip 10.0.1.254/24 --interface eth0";
  EXPECT_THAT(complaint("client", "setpriv --bounding-set -net_admin", usual), HasSubstr("needs CAP_NET_ADMIN"));
  EXPECT_THAT(complaint("client", "setpriv --bounding-set -net_raw", usual), HasSubstr("needs CAP_NET_RAW"));
  EXPECT_THAT(complaint("m1", "", usual), HasSubstr("the port is in use"));
  EXPECT_THAT(cluster.net.holders("service"), ElementsAre("m1"));

  cluster.net.shell("client", "ip address add 10.0.1.77/24 dev eth0 valid_lft 3600 preferred_lft 3600");
  EXPECT_THAT(complaint("client", "", "--cluster-ip 10.0.1.77/24 --interface eth0"),
              HasSubstr("has 10.0.1.77 as an address of its own"));
  EXPECT_THAT(cluster.net.shell("client", "ip address"), HasSubstr("10.0.1.77"));
}

TEST(Cfpd, AMemberWhoseKernelRefusesTheAddressStandsAside) {
  Testbed net{topology("ipv6\nhost m1\nhost m2\nlink m1 m2\ncluster6 service m1 m2")};
  for (const char* daemon : {"m1.cfpd", "m2.cfpd"}) {
    net.stop(daemon);
    net.topology().node(daemon).arguments = {"--cluster-ip", "{service}/64", "--interface", "eth0",
                                             "--member",     "{m1}",         "--member",    "{m2}"};
  }
  net.sysctl("m1", "net.ipv6.conf.eth0.disable_ipv6", "1");
  net.start_together({"m1.cfpd", "m2.cfpd"});

  EXPECT_TRUE(eventually([&] {
    return net.holders("service") == Words{"m2"} &&
           net.log("m1.cfpd").find("cannot put the address on eth0") != std::string::npos;
  }));
  EXPECT_EQ(net.metric("m1.cfpd", "translucent_cfp_takeovers_total"), 0);
}

TEST(Cfpd, AMemberWithAnotherClusterAddressIsNamed) {
  Cluster cluster{{}};
  cluster.net.topology().set("m2.cfpd", "--cluster-ip", "10.0.1.245/24");
  cluster.restart("m2.cfpd");
  EXPECT_TRUE(cluster.net.comes_to_log("m1.cfpd", "ignoring 10.0.1.4: it pings only for another cluster address"));
}

}  // namespace
}  // namespace translucent::testbed
