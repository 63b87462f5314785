// Whatever comes in, the hosts get the same bytes with the fast path as without it.
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <random>

#include "netns-testbed/wiring.h"
#include "tests/e2e/fast_path_fixture.h"

namespace translucent::testbed {
namespace {

struct FrameCase {
  std::string name;
  Frame frame;
  std::string way;  ///< With the fast path on. Empty for any.
};

struct FastPathBytes : FastPathFixture {
  /// Sends all cases to an agent without the fast path, and then to one with it. Returns how many the kernel answered.
  std::size_t expect_same_bytes(const std::string& arguments, const std::vector<FrameCase>& cases) {
    SCOPED_TRACE(arguments);
    restart(net, "r", arguments + " --probe-interval 0");
    std::vector<Effect> by_queue(cases.size());
    std::ranges::transform(cases, by_queue.begin(), [&](const FrameCase& each) { return effect_of(each.frame); });
    EXPECT_EQ(std::ranges::count(by_queue, "kernel", &Effect::way), 0);

    run_with(arguments);
    std::size_t in_kernel = 0;
    for (std::size_t i = 0; i < cases.size(); ++i) {
      const Effect effect = effect_of(cases[i].frame);
      EXPECT_THAT(effect.packets, testing::UnorderedElementsAreArray(by_queue[i].packets)) << cases[i].name;
      EXPECT_EQ(effect.way, cases[i].way.empty() ? effect.way : cases[i].way) << cases[i].name;
      in_kernel += effect.way == "kernel" ? 1 : 0;
    }
    return in_kernel;
  }

  /// A query whose answer's checksum would be 0, had that no other form.
  Frame zero_sum_query() {
    const Frame numberless = Frame{}.with(Frame::icp + 6, 0);
    send(numberless);
    wait_for_marker();
    const auto answer = std::ranges::find(capture.packets(), false, &CapturedPacket::outgoing);
    if (answer == capture.packets().end()) fail("no answer came");
    return numberless.with(Frame::icp + 6, ByteReader{Bytes{answer->bytes}.subspan(26)}.number<std::uint16_t>());
  }
};

TEST_F(FastPathBytes, GivesTheSameBytesAsTheQueue) {
  const Frame plain;
  const std::size_t last = plain.bytes().size() - 2;
  const auto longer = [&](std::size_t offset) { return plain.with(offset, plain.word(offset) + 1); };
  const auto shorter = [&](std::size_t offset) { return plain.with(offset, plain.word(offset) - 1); };
  net.shell("r", R"(ip route add blackhole 10.7.1.0/24 && ip route add prohibit 10.7.2.0/24 &&
                    ip route add 10.7.3.0/24 via 10.0.2.2 mtu lock 600 && ip route add 10.7.4.0/24 via 10.0.2.77 &&
                    ip route add 10.8.0.0/24 via 10.0.1.1 &&
                    ip route add 203.0.113.0/24 via 10.0.1.1 && ip rule add from 10.8.0.66 prohibit &&
                    ip rule add ipproto udp sport 666 blackhole)");

  expect_same_bytes(
      R"(--cache "10.0.3.2 members=10.8.0.7" --cache "198.51.100.8 draining" --exempt 10.8.0.16/28 )"
      "--exempt 198.51.100.16/28",
      {{"plain", plain, "kernel"},
       {"no checksum", plain.spoilt(Frame::udp + 6, 0), "kernel"},
       {"an answer whose checksum is zero", zero_sum_query(), "kernel"},
       {"type of service", plain.with(Frame::ip, 0x45bb), "kernel"},
       {"an identification, and don't fragment", plain.with(Frame::ip + 4, 77).with(Frame::ip + 6, 0x4000), "kernel"},
       {"time to live 2", plain.with(Frame::ip + 8, 0x0211), "kernel"},
       {"ICP options", plain.with(Frame::icp + 8, 0xc000), "kernel"},
       {"request number 0", plain.with(Frame::icp + 4, 0).with(Frame::icp + 6, 0), "kernel"},
       {"a forged sender and requester", plain.with(Frame::icp + 16, 0xc000).with(Frame::icp + 20, 0xc001), "kernel"},
       {"from port 3130 with a sender", plain.with(Frame::udp, 3130).with(Frame::icp + 16, 0x0a00), "kernel"},
       {"high bytes in the URL", Frame::with_url("\x80\xff\x01\x7f\x80\x80\x01\x01\xff"), "kernel"},
       {"a full frame", Frame::with_url(std::string(1447, '\xff')), "kernel"},
       {"from behind another router", Frame{"198.51.100.1", "10.8.0.1"}, "kernel"},
       {"toward a next hop that is not yet known", Frame{"10.7.4.1"}, "kernel"},
       {"from just below an exempt range", Frame{"10.0.2.2", "10.8.0.15"}, "kernel"},
       {"to just above an exempt range", Frame{"198.51.100.32"}, "kernel"},

       {"a request for members", plain.with(Frame::icp + 10, icp::option_members), "queue"},
       {"IP options", plain.with_ip_options(), "queue"},
       {"a trailer after the IP packet", plain.inserted(last + 2, {0, 0}), "queue"},
       {"from a neighbour with another Ethernet address", plain.spoilt(10, 0x0099), "queue"},

       {"a wrong checksum", plain.spoilt(Frame::udp + 6, plain.word(Frame::udp + 6) + 1), "forwarded"},
       {"a changed URL", plain.spoilt(Frame::url, 0x4854), "forwarded"},
       {"the checksum of the pseudo header", plain.spoilt(Frame::udp + 6, 0x1714 + plain.word(Frame::udp + 4)),
        "forwarded"},
       {"a first fragment", plain.with(Frame::ip + 6, 0x2000), "forwarded"},
       {"a later fragment", plain.with(Frame::ip + 6, 0x0001), "forwarded"},
       {"another port", plain.with(Frame::udp + 2, 3131), "forwarded"},
       {"from port 0", plain.with(Frame::udp, 0), "forwarded"},
       {"a short UDP length", shorter(Frame::udp + 4), "forwarded"},
       {"a long UDP length", longer(Frame::udp + 4), "forwarded"},
       {"a short IP length", shorter(Frame::ip + 2), "forwarded"},
       {"a short ICP length", shorter(Frame::icp + 2), "forwarded"},
       {"a long ICP length", longer(Frame::icp + 2), "forwarded"},
       {"opcode 13", plain.with(Frame::icp, 0x0d02), "forwarded"},
       {"version 3", plain.with(Frame::icp, 0x0103), "forwarded"},
       {"an empty URL", Frame::with_url(""), "forwarded"},
       {"no NUL", plain.with(last, 0x2f2f), "forwarded"},
       {"two NULs", plain.with(last, 0), "forwarded"},
       {"an extension", plain.with(last - 2, 0x2f00).with(last, 0x0700), "forwarded"},
       {"a NUL deep in the URL", Frame::with_url(std::string(1400, 'a')).with(Frame::url + 1300, 0x6100), "forwarded"},
       {"peer traffic", plain.with(Frame::udp, 3130), "forwarded"},
       {"from a member of an own cache", Frame{"10.0.2.2", "10.8.0.7"}, "forwarded"},
       {"to an own cache", Frame{"198.51.100.8"}, "forwarded"},
       {"from an exempt range", Frame{"10.0.2.2", "10.8.0.16"}, "forwarded"},
       {"to an exempt range", Frame{"198.51.100.31"}, "forwarded"},
       {"from a stranger", Frame{"10.0.2.2", "203.0.113.1"}, "forwarded"},

       {"time to live 1", plain.with(Frame::ip + 8, 0x0111), "nothing"},
       {"a wrong IP checksum", plain.spoilt(Frame::ip + 10, plain.word(Frame::ip + 10) + 1), "nothing"},
       {"a long IP length", longer(Frame::ip + 2), "nothing"},
       {"IP version 5", plain.with(Frame::ip, 0x5500), "nothing"},
       {"for another Ethernet address", plain.spoilt(4, 0x0099), "nothing"},
       {"for all Ethernet addresses", plain.spoilt(0, 0xffff).spoilt(2, 0xffff).spoilt(4, 0xffff), "nothing"},
       {"in a VLAN", plain.inserted(12, {0x81, 0x00, 0x00, 0x05}), "nothing"},
       {"to the router", Frame{"10.0.2.1"}, "nothing"},
       {"from the router's address", Frame{"10.0.2.2", "10.0.1.2"}, "nothing"},
       {"to a subnet's broadcast address", Frame{"10.0.2.255"}, "nothing"},
       {"to a group", Frame{"224.0.1.1"}, "nothing"},
       {"with no route", Frame{"10.7.0.1"}, "nothing"},
       {"into a black hole", Frame{"10.7.1.1"}, "nothing"},
       {"to a prohibited range", Frame{"10.7.2.1"}, "nothing"},
       {"from a source that a rule prohibits", Frame{"10.0.2.2", "10.8.0.66"}, "nothing"},
       {"from a port that a rule discards", plain.with(Frame::udp, 666), "nothing"},
       {"too big for its route", Frame{"10.7.3.1", "10.0.1.1", std::string(700, 'a')}.with(Frame::ip + 6, 0x4000),
        "nothing"}});
}

TEST_F(FastPathBytes, GivesTheSameBytesForEveryLengthAndForRandomChanges) {
  std::mt19937 random{97'662};
  std::vector<FrameCase> cases;
  for (std::size_t size = 1; size <= 1447; size += size < 200 ? 1 : 43) {
    std::string url(size, ' ');
    for (char& byte : url) byte = static_cast<char>(1 + random() % 255);
    const Frame whole = Frame::with_url(url);
    cases.push_back({fmt::format("a URL of {} bytes", size), whole, "kernel"});

    for (int change = 0; change < 3; ++change) {
      const std::size_t range = change == 0 ? whole.bytes().size() - 1 : Frame::url;
      const std::size_t offset = Frame::ip + random() % (range - Frame::ip);
      const std::uint16_t value = change == 0 ? random() % 256 : whole.word(offset) ^ 1 << random() % 16;
      cases.push_back(
          {fmt::format("{:#x} at {} with a URL of {} bytes", value, offset, size), whole.with(offset, value)});
    }
  }
  const std::size_t in_kernel = expect_same_bytes("--cache {near}", cases);
  EXPECT_GT(in_kernel, cases.size() / 3);
  EXPECT_LT(in_kernel, cases.size() * 3 / 4);
}

TEST_F(FastPathBytes, LeavesAVeryLongUrlToTheQueue) {
  for (const std::string_view node : std::array<std::string_view, 4>{"asker", "r", "far", OwnedSite::wires}) {
    run_ip(net.site(), node, "link set group default mtu 9000\n");
  }
  expect_same_bytes("--cache {near}", {{"the longest", Frame::with_url(std::string(1536, 'a')), "kernel"},
                                       {"one byte more", Frame::with_url(std::string(1537, 'a')), "queue"}});
}

// A socket's packet crosses a veth with its checksum left open. Here r's interface has to close that of the answer.
TEST_F(FastPathBytes, GivesTheSameBytesForAChecksumThatWasLeftToTheDevice) {
  net.site().inside("r", [] {
    ethtool_value off{.cmd = ETHTOOL_STXCSUM};
    ifreq request{{"eth0"}};
    request.ifr_data = reinterpret_cast<char*>(&off);
    checked(ioctl(Descriptor{socket(AF_INET, SOCK_DGRAM, 0)}.get(), SIOCETHTOOL, &request), "turn offload off");
  });
  const UdpSocket asker = net.udp_socket("asker");
  const auto ask = [&] { asker.send({net.address("far"), 3130}, Frame{}.bytes().subspan(Frame::icp)); };

  const Effect by_kernel = effect_of(ask);
  EXPECT_EQ(by_kernel.way, "kernel");
  EXPECT_EQ(asker.receive().source, (Endpoint{net.address("far"), 3130}));
  restart(net, "r", "--cache {near} --probe-interval 0");
  EXPECT_EQ(by_kernel.packets, effect_of(ask).packets);
}

TEST_F(FastPathBytes, ChoosesAsTheQueueDoes) {
  write_file(net.file("caches"), R"(
      10.0.3.2 weight=3
      10.0.3.3
      10.0.3.4 weight=7
      10.0.3.5 ranges=198.51.100.0/25
      10.0.3.6 ranges=198.51.100.0/25
      10.0.3.7 ranges=198.51.100.64/32
      10.0.3.8 ranges=198.51.100.32/28 draining
      10.0.3.9:4000 ranges=198.51.100.128/28
      10.0.3.10 ranges=198.51.100.128/28
      10.0.3.11 ranges=198.51.100.144/28 lifetime=5s
      fd00::1 ranges=198.51.100.160/28)");
  for (const std::string policy : {"round-robin", "least-load", "hash"}) {
    const std::string among_several = policy == "hash" ? "queue" : "kernel";
    std::vector<FrameCase> cases;
    for (int turn = 0; turn < 12; ++turn) {
      const auto add = [&](const char* origin, const std::string& way) {
        cases.push_back({origin, Frame{origin, "10.0.1.1", fmt::format("http://site{}/", turn)}, way});
      };
      for (const char* origin : {"10.0.2.2", "198.51.100.0", "198.51.100.33", "198.51.100.127", "198.51.100.176"}) {
        add(origin, among_several);
      }
      add("198.51.100.64", "kernel");
      for (const char* needs_extension : {"198.51.100.128", "198.51.100.144", "198.51.100.175"}) {
        add(needs_extension, "queue");
      }
    }
    expect_same_bytes("--database {files}/caches --policy " + policy, cases);
  }
}

TEST_F(FastPathBytes, AnswersAtTheEdgeAsTheQueueDoes) {
  expect_same_bytes(R"(--edge --clients 10.0.1.1 --cache "10.0.3.2 ranges=10.0.2.0/24 members=10.0.1.9" )"
                    R"(--cache "10.0.3.3 ranges=198.51.100.0/25 draining")",
                    {{"a cache", Frame{}, "kernel"},
                     {"no cache ahead", Frame{"198.51.100.200"}, "kernel"},
                     {"from an own cache", Frame{"10.0.2.2", "10.0.1.9"}, "kernel"},
                     {"an outage, whose answer has a lifetime", Frame{"198.51.100.1"}, "queue"},
                     {"from a stranger", Frame{"10.0.2.2", "10.0.1.8"}, "nothing"}});
  EXPECT_TRUE(eventually([&] { return metric("answered_none_total") == 3; }));
}

TEST_F(FastPathBytes, LeavesSignaturesForwardingAndIpv6ToTheQueue) {
  expect_same_bytes("--cache {near} --key-file {files}/key", {{"signed", Frame{}, "queue"}});
  EXPECT_TRUE(has_logged("the fast path is idle, so the queue answers: with --key-file, every answer is signed"));
  EXPECT_EQ(metric("fast_path_interfaces"), 0);

  run_with("--cache 10.0.3.77 --forward");
  EXPECT_EQ(fate(), "queue 10.0.3.77");

  run_with("--cache {near}");
  const UdpSocket asker = net.udp_socket("asker");
  const auto ask = [&] {
    asker.send({net.address("far.v6"), 3130}, Frame{}.bytes().subspan(Frame::icp));
    asker.receive();
  };
  EXPECT_EQ(effect_of(ask).way, "queue");
}

}  // namespace
}  // namespace translucent::testbed
