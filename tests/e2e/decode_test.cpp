// `translucent decode` and the Wireshark dissector, on captures that tcpdump and tshark make.
#include "icp/encode.h"
#include "tests/e2e/cluster.h"
#include "tests/e2e/squid.h"

namespace translucent::testbed {
namespace {

using testing::AllOf;
using testing::ContainsRegex;

/// Starts a capturing program, and returns once it says that it listens.
Process listen_with(const Testbed& net, std::string_view node, const std::string& command, std::string_view sign) {
  const auto log = net.file(fmt::format("capture{}.log", std::hash<std::string>{}(command)));
  Process process = net.site().spawn(node, {"sh", "-c", fmt::format("cd {}; {}", net.file("").string(), command)}, log);
  EXPECT_TRUE(comes_to_log(log, sign)) << read_log(log);
  return process;
}

/// tcpdump insists on setting its groups, which a user namespace forbids and fakeroot feigns.
Process tcpdump(const Testbed& net, std::string_view node, std::string_view arguments) {
  return listen_with(net, node, fmt::format("exec fakeroot tcpdump -Z root --immediate-mode -U {}", arguments),
                     "listening on");
}

std::string in_files(const Testbed& net, std::string_view node, std::string_view script) {
  return net.shell(node, fmt::format("cd {}; {}", net.file("").string(), script), 60s);
}

struct Decode : testing::Test {
  std::string run(std::string_view script) const { return in_files(net, "cc", script); }

  /// The first query, its answer, opcode 13 and its reply.
  auto shows_the_exchange() const {
    return AllOf(ContainsRegex("ICP QUERY #[0-9]+ hops 0 http://origin/file"),
                 ContainsRegex(fmt::format("ICP NEXT_HOP .* try {}", net.address("c1"))), HasSubstr("ICP NO_INTERCEPT"),
                 HasSubstr("ICP MISS"));
  }

  /// Of the file "capture". Wireshark runs no script for root.
  std::string wireshark_fields(std::string_view fields) const {
    return run(
        fmt::format("unshare --map-user=1 --map-group=1 tshark -X lua_script:{}/cli/translucent.lua"
                    " -r - -T fields -E separator=, {} <capture",
                    TRANSLUCENT_SOURCE, fields));
  }

  Testbed net{patient("figure5")};
};

TEST_F(Decode, ReadsEachLinkTypeAndFormat) {
  const std::string device =
      run(fmt::format("ip -o route get {} | sed 's/.* dev //; s/ .*//' | tr -d '\\n'", net.address("r1")));
  std::vector<Process> captures;
  for (const std::string& how : {"-i " + device + " -w ethernet", std::string{"-i any -y LINUX_SLL -w sll"},
                                 std::string{"-i any -y LINUX_SLL2 -w sll2"}, "-i " + device + " -s 52 -w short"}) {
    captures.push_back(tcpdump(net, "cc", how + " -c 4 udp port 3130"));
  }
  captures.push_back(listen_with(net, "cc", "exec tshark -i any -f 'udp port 3130' -c 4 -w pcapng", "Capture started"));
  captures.push_back(listen_with(net, "cc", "exec translucent decode -i any --count 4 >live", "Listening"));
  net.fetch("cc", "/file");
  for (Process& capture : captures) EXPECT_EQ(capture.wait(patience), 0);
  run("editcap -F pcap -C 14 -T rawip ethernet raw");
  // The same frames again, with a tag after their addresses.
  run(R"(tshark -r ethernet -x | cut -c7-53 | awk -v RS= '{ $12 = $12 " 81 00 00 07"; print "0000", $0 }' |
         text2pcap -q - vlan)");

  for (const char* file : {"ethernet", "sll", "sll2", "pcapng", "raw", "vlan"}) {
    EXPECT_THAT(run(fmt::format("translucent decode {}", file)), shows_the_exchange()) << file;
  }
  EXPECT_THAT(read_log(net.file("live")), shows_the_exchange());
  EXPECT_THAT(run("translucent decode short"), ContainsRegex("NEXT_HOP #[0-9]+ .truncated."));
  EXPECT_THAT(run("head -c -5 ethernet | translucent decode --json - 2>&1"),
              AllOf(HasSubstr("ends early"), HasSubstr(R"("summary":"NO_INTERCEPT)")));
}

TEST_F(Decode, WiresharkShowsOpcodes12And13AndKeepsItsOwn) {
  Process capture = tcpdump(net, "cc", "-i any -w capture -c 4 udp port 3130");
  net.fetch("cc", "/file");
  ASSERT_EQ(capture.wait(patience), 0);

  EXPECT_EQ(wireshark_fields("-e icp.opcode -e translucent.opcode -e translucent.next_hop -e translucent.url"),
            fmt::format("0x01,,,\n,12,{},http://origin/file\n,13,,http://origin/file\n0x03,,,\n", net.address("c1")));
}

TEST_F(Decode, BothShowWhatFormsAMesh) {
  const icp::Ipv6 ipv6 = IpAddress::parse("fd00::2")->v6();
  const std::string members =
      icp::encode_members(std::array{icp::Member{1, 3, 8080, 3130, false, {10, 0, 2, 2}, ipv6},
                                     icp::Member{2, 1, 3128, 3130, true, {10, 0, 2, 3}, {}, true}});
  const std::vector<icp::Message> messages{
      icp::NoInterceptQuery{{}, {}, icp::probe_url, {.identity = icp::Identity{}, .list_version = 9}},
      icp::Reply{icp::Opcode::miss, {}, icp::probe_url, {.identity = icp::Identity{7, 8, 3128, ipv6}}},
      icp::Query{{.options = icp::option_members}, {0, 0, 0, 8}, icp::members_url},
      icp::NextHop{{}, {}, icp::members_url, {.members = members, .list_version = 9}}};
  Process capture = tcpdump(net, "cc", "-i any -w capture -c 4 udp src port 4000");
  const UdpSocket sender = net.udp_socket("cc", 4000);
  for (const icp::Message& message : messages) sender.send({net.address("cc2"), 3130}, icp::encode(message).value());
  ASSERT_EQ(capture.wait(patience), 0);

  EXPECT_EQ(run("translucent decode capture | sed 's/.* ICP //; s/ http:.*//'"),
            "NO_INTERCEPT #0 hops 0 identify list-version 00000009\n"
            "MISS #0 instance 00000007 mesh 00000008 http-port 3128 also fd00::2\n"
            "QUERY #0 hops 0 members of mesh 00000008\n"
            "NEXT_HOP #0 hops 0 router 0.0.0.0 mesh list-version 00000009 member 10.0.2.2:8080 [fd00::2]:8080 weight 3 "
            "member 10.0.2.3:3128 draining down\n");
  EXPECT_EQ(
      wireshark_fields("-e icp.opcode -e translucent.mesh_tag -e translucent.other_address -e translucent.list_version"
                       " -e translucent.member.ipv4 -e translucent.member.state -e _ws.expert"),
      ",0x00000000,::,0x00000009,,,\n0x03,0x00000008,fd00::2,,,,\n0x01,0x00000008,,,,,\n,,,0x00000009,10.0.2.2,10.0.2."
      "3,0,3,\n");
}

TEST_F(Decode, ReadsSquidsMessages) {
  net.stop("cc2");
  const Squid squid{net, "cc2",
                    "icp_port 3130\nminimum_direct_rtt 0\nminimum_direct_hops 0\n"
                    "cache_peer {cc} parent 3128 3130 no-digest no-netdb-exchange"};
  Process capture = tcpdump(net, "cc2", "-i any -w capture -c 4 udp port 3130");
  net.fetch("cc2", "/file");
  net.run("cc", {"translucent", "query", "cc2", "http://origin/other"});
  ASSERT_EQ(capture.wait(patience), 0);

  EXPECT_THAT(run("translucent decode capture"),
              AllOf(ContainsRegex(fmt::format("{}:3130 > [0-9.:]+ ICP QUERY [^\n]*/file", net.address("cc2"))),
                    ContainsRegex(fmt::format("{}:3130 > [0-9.:]+ ICP MISS [^\n]*/other", net.address("cc2")))));
}

TEST_F(Decode, ReadsAnnouncements) {
  restart(net, "cc", "--key-file {files}/key --announce r1");
  EXPECT_THAT(run("translucent decode -i any --count 1"), ContainsRegex("RIP #[0-9]+ cache .*0.0.0.0/0 load"));
}

TEST(DecodeCluster, ReadsPings) {
  const Cluster cluster{{}};
  EXPECT_THAT(in_files(cluster.net, "m2", "translucent decode -i any --count 10"),
              ContainsRegex("CFP #[0-9]+ cluster [0-9.]+ member 1 holder"));
}

}  // namespace
}  // namespace translucent::testbed
