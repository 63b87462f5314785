// asker ── r ── far        r runs the agent, with the fast path on eth0, which faces the asker
//          └─ near         asker is 10.0.1.1, far is 10.0.2.2 with 198.51.100.0/24 behind it, near is 10.0.3.2
//
// The kernel loads a program only for the machine's own root, so these tests fail in an unprivileged testbed.
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netpacket/packet.h>
#include <sys/ioctl.h>

#include <csignal>
#include <fstream>
#include <random>

#include "common/announcement.h"
#include "common/ip_packet.h"
#include "common/text.h"
#include "icp/encode.h"
#include "icp/parse.h"
#include "netns-testbed/wiring.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

/// An Ethernet frame from the asker to r. It starts as a right query, and each change leaves the checksums right.
class Frame {
 public:
  enum Offset : std::size_t { ip = 14, udp = 34, icp = 42, url = 66 };

  explicit Frame(std::string_view to = "10.0.2.2", std::string_view from = "10.0.1.1",
                 std::string_view address = "http://far/") {
    const auto query = *icp::encode(icp::Query{{.request_number = 0x01020304, .option_data = 2}, {}, address});
    bytes_.resize(icp);
    bytes_.insert(bytes_.end(), query.begin(), query.end());
    write_udp_headers(MutableBytes{bytes_}.subspan(ip), *Endpoint::parse(from, 40'000), *Endpoint::parse(to, 3130));
  }

  static Frame with_url(std::string_view address) { return Frame{"10.0.2.2", "10.0.1.1", address}; }

  Bytes bytes() const { return bytes_; }
  std::uint16_t word(std::size_t offset) const { return ByteReader{bytes().subspan(offset)}.number<std::uint16_t>(); }

  /// With no care for checksums.
  Frame spoilt(std::size_t offset, std::uint16_t value) const {
    Frame copy = *this;
    ByteWriter{MutableBytes{copy.bytes_}.subspan(offset)}.number(value);
    return copy;
  }

  Frame with(std::size_t offset, std::uint16_t value) const { return spoilt(offset, value).summed(); }

  /// Lengths are left as they were.
  Frame inserted(std::size_t offset, std::initializer_list<std::uint8_t> more) const {
    Frame copy = *this;
    copy.bytes_.insert(copy.bytes_.begin() + offset, more);
    return copy;
  }

  Frame with_ip_options() const {
    return inserted(udp, {1, 1, 1, 0}).spoilt(ip, 0x4600).spoilt(ip + 2, word(ip + 2) + 4).ip_summed(24);
  }

 private:
  Frame ip_summed(std::size_t size) const {
    return spoilt(ip + 10, internet_checksum(spoilt(ip + 10, 0).bytes().subspan(ip, size)));
  }

  Frame summed() const {
    // What is left of this IP header adds up to the pseudo header.
    const Frame pseudo = spoilt(udp + 6, 0).spoilt(ip + 8, IPPROTO_UDP).spoilt(ip + 10, word(udp + 4));
    const std::uint16_t sum = internet_checksum(pseudo.bytes().subspan(ip + 8));
    return spoilt(udp + 6, sum == 0 ? 0xffff : sum).ip_summed(20);
  }

  std::vector<std::uint8_t> bytes_{2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x08, 0x00};
};

/// What came of one packet.
struct Effect {
  /// "kernel" or "queue" if one of them answered, or else "forwarded" or "nothing".
  std::string way = "nothing";
  std::string named;
  /// Each UDP packet that reached a host, in hexadecimal from its IP header on.
  Words packets;
};

struct FrameCase {
  std::string name;
  Frame frame;
  std::string way;  ///< With the fast path on. Empty for any.
};

struct FastPath : testing::Test {
  FastPath() {
    net.shell("asker", "ip link set eth0 address 02:00:00:00:00:01 && ip address add 10.0.1.9/24 dev eth0");
    net.shell("r", "ip link set eth0 address 02:00:00:00:00:02 && ip route add 198.51.100.0/24 via 10.0.2.2");
    // A bridge that consults the firewall would drop or trim the worst frames before r saw them.
    net.site().run(OwnedSite::wires, {"sysctl", "net.bridge.bridge-nf-call-iptables=0"});
    net.site().inside("asker", [&] {
      cable = Descriptor{checked(socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0), "open a packet socket")};
      const sockaddr_ll eth0{.sll_family = AF_PACKET, .sll_ifindex = static_cast<int>(if_nametoindex("eth0"))};
      checked(bind(cable.get(), reinterpret_cast<const sockaddr*>(&eth0), sizeof eth0), "bind it");
    });
    meet_neighbours();
  }

  void SetUp() override {
    if (!has_logged("needs CAP_BPF")) return;
    if (getenv("CI") == nullptr) GTEST_SKIP() << "only real root can load a kernel program";
    FAIL() << "the fast path's tests need real root";
  }

  bool has_logged(std::string_view text) { return net.log("r").find(text) != std::string::npos; }

  /// So that no packet waits for ARP.
  void meet_neighbours() {
    for (const auto& [node, address] :
         {std::pair{"asker", "10.0.1.1"}, {"asker", "10.0.1.9"}, {"far", "10.0.2.2"}, {"near", "10.0.3.2"}}) {
      const UdpSocket neighbour = net.udp_socket(node, 4998);
      net.udp_socket("r").send(*Endpoint::parse(address, 4998), {});
      neighbour.receive();
    }
  }

  void run_with(const std::string& arguments) { restart(net, "r", arguments + " --probe-interval 0 --fast-path eth0"); }

  /// Reloads an agent that `run_with_file` has started.
  void reconfigure(std::string_view configuration) {
    write_file(net.file("agent.conf"), configuration);
    net.reload("r");
  }

  void run_with_file(std::string_view configuration) {
    write_file(net.file("agent.conf"), configuration);
    run_with("--config {files}/agent.conf");
  }

  /// How many packets the queue has had.
  std::uint64_t queued() {
    std::array<std::uint64_t, 8> fields{};
    net.site().inside("r", [&] {
      std::ifstream file{"/proc/thread-self/net/netfilter/nfnetlink_queue"};
      for (std::uint64_t& field : fields) file >> field;
    });
    return fields.back();
  }

  void send(const Frame& frame) {
    checked(::send(cable.get(), frame.bytes().data(), frame.bytes().size(), 0), "send a frame");
  }

  /// The marker starts like a query, so it goes through the queue behind all that came before, and then passes.
  void wait_for_marker() {
    marker.send({net.address("far"), 3130}, std::array<std::uint8_t, 24>{1, 2});
    while (far.receive().source.port != 4999) continue;
  }

  Effect effect_of(const std::function<void()>& action) {
    const std::size_t seen = capture.packets().size();
    const std::uint64_t queued_before = queued();
    action();
    wait_for_marker();
    const bool was_queued = queued() - queued_before > 1;

    Effect effect;
    for (const CapturedPacket& packet : std::span{capture.packets()}.subspan(seen)) {
      if (packet.outgoing) continue;
      effect.packets.push_back(fmt::format("{}: {:02x}", packet.node, fmt::join(packet.bytes, "")));
      const auto datagram = parse_udp(parse_ip(packet.bytes).value());
      const auto message = icp::parse(datagram ? datagram->payload : Bytes{});
      if (const auto* answer = message && packet.node == "asker" ? std::get_if<icp::NextHop>(&*message) : nullptr) {
        effect.way = was_queued ? "queue" : "kernel";
        effect.named = IpAddress{answer->address}.to_string();
      } else if (effect.named.empty()) {
        effect.way = "forwarded";
      }
    }
    return effect;
  }

  Effect effect_of(const Frame& frame) {
    return effect_of([&] { send(frame); });
  }

  /// Such as "kernel 10.0.3.2".
  std::string fate(const Frame& frame = Frame{}) {
    const Effect effect = effect_of(frame);
    return effect.named.empty() ? effect.way : effect.way + " " + effect.named;
  }

  bool comes_to(const std::string& expected) {
    return eventually([&] { return fate() == expected && fate() == expected; });
  }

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

  std::string filters(std::string_view interface = "eth0") {
    return net.run("r", {"sh", "-c", fmt::format("tc filter show dev {} ingress | grep -c handle", interface)}).out;
  }

  double metric(const std::string& name) { return net.metric("r", "translucent_agent_" + name); }

  /// An agent as the systemd unit runs it.
  Process start_as_nobody(const std::string& capabilities) {
    net.stop("r");
    std::filesystem::copy_file(std::string{trim(net.shell("r", "command -v translucent-agent"))}, net.file("agent"));
    Process agent = net.site().spawn(
        "r",
        {"setpriv", "--reuid", "nobody", "--inh-caps", capabilities, "--ambient-caps", capabilities, net.file("agent"),
         "--cache", "10.0.3.2", "--probe-interval", "0", "--iptables", "iptables-nft", "--fast-path", "eth0"},
        net.file("log"));
    EXPECT_TRUE(comes_to_log(net.file("log"), "info: ready"));
    return agent;
  }

  Testbed net{topology(R"(
      ipv6
      host asker
      agent r --cache {near} --probe-interval 0 --fast-path eth0
      host far
      cache near
      link asker r
      link r far
      link r near)")};
  Descriptor cable;
  UdpSocket marker = net.udp_socket("asker", 4999);
  UdpSocket far = net.udp_socket("far", 3130);
  Capture capture{net.site(), {"asker", "far"}, "udp and not portrange 4998-4999 and not src host 10.0.3.2"};
};

TEST_F(FastPath, GivesTheSameBytesAsTheQueue) {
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

TEST_F(FastPath, GivesTheSameBytesForEveryLengthAndForRandomChanges) {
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

TEST_F(FastPath, LeavesAVeryLongUrlToTheQueue) {
  for (const std::string_view node : std::array<std::string_view, 4>{"asker", "r", "far", OwnedSite::wires}) {
    run_ip(net.site(), node, "link set group default mtu 9000\n");
  }
  expect_same_bytes("--cache {near}", {{"the longest", Frame::with_url(std::string(1536, 'a')), "kernel"},
                                       {"one byte more", Frame::with_url(std::string(1537, 'a')), "queue"}});
}

// A socket's packet crosses a veth with its checksum left open. Here r's interface has to close that of the answer.
TEST_F(FastPath, GivesTheSameBytesForAChecksumThatWasLeftToTheDevice) {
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

TEST_F(FastPath, ChoosesAsTheQueueDoes) {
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

TEST_F(FastPath, AnswersAtTheEdgeAsTheQueueDoes) {
  expect_same_bytes(R"(--edge --clients 10.0.1.1 --cache "10.0.3.2 ranges=10.0.2.0/24 members=10.0.1.9" )"
                    R"(--cache "10.0.3.3 ranges=198.51.100.0/25 draining")",
                    {{"a cache", Frame{}, "kernel"},
                     {"no cache ahead", Frame{"198.51.100.200"}, "kernel"},
                     {"from an own cache", Frame{"10.0.2.2", "10.0.1.9"}, "kernel"},
                     {"an outage, whose answer has a lifetime", Frame{"198.51.100.1"}, "queue"},
                     {"from a stranger", Frame{"10.0.2.2", "10.0.1.8"}, "nothing"}});
  EXPECT_TRUE(eventually([&] { return metric("answered_none_total") == 3; }));
}

TEST_F(FastPath, LeavesSignaturesForwardingAndIpv6ToTheQueue) {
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

TEST_F(FastPath, AnswersNothingThatTheRouterWouldNotForward) {
  marker = net.udp_socket("near", 4999);
  net.sysctl("r", "net.ipv4.conf.eth0.forwarding", "0");
  EXPECT_EQ(fate(), "nothing");
  net.sysctl("r", "net.ipv4.conf.eth0.forwarding", "1");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");

  // The way back to this source is through another interface.
  net.sysctl("r", "net.ipv4.conf.eth0.rp_filter", "1");
  net.shell("r", "ip neighbour add 10.0.2.9 lladdr 02:00:00:00:00:01 dev eth1");
  EXPECT_EQ(fate(Frame{"198.51.100.1", "10.0.2.9"}), "nothing");

  // A route does not make the kernel forward to 0.0.0.0.
  net.shell("r", "ip route add default via 10.0.2.2");
  EXPECT_EQ(fate(Frame{"0.0.0.0"}), "nothing");
}

TEST_F(FastPath, RunsBeforeTheFirewallButAfterOtherFilters) {
  net.shell("r", "iptables -A FORWARD -p udp --sport 40000 -j DROP");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");

  // A filter that matches keeps the packet from later ones.
  net.shell("r", "tc filter add dev eth0 ingress protocol ip u32 match ip src 10.0.1.9/32 classid 1:1");
  EXPECT_EQ(fate(Frame{"10.0.2.2", "10.0.1.9"}), "nothing");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
  net.stop("r");
  EXPECT_THAT(net.shell("r", "tc filter show dev eth0 ingress"), AllOf(HasSubstr("u32"), Not(HasSubstr("bpf"))));
}

TEST_F(FastPath, SharesOneRateLimitWithTheQueue) {
  constexpr int limit = 10;
  run_with(fmt::format("--cache {{near}} --rate-limit {}", limit));
  const UdpSocket asker = net.udp_socket("asker", 40'000);
  const Instant start = Clock::now();
  for (int i = 0; i < limit / 2; ++i) EXPECT_EQ(fate(Frame{}.with_ip_options()), "queue 10.0.3.2");
  for (int i = 0; i < limit / 2; ++i) EXPECT_EQ(fate(), "kernel 10.0.3.2");
  for (int i = 0; i < 2 * limit; ++i) {
    send(Frame{});
    send(Frame{}.with_ip_options());
    wait_for_marker();
  }
  const double allowed = limit * (1 + (Clock::now() - start) / 1.0s);

  int answers = 0;
  while (asker.try_receive(0s)) ++answers;
  EXPECT_LE(answers, allowed);
  EXPECT_EQ(metric("passed_total{reason=\"over_rate_limit\"}"), 5 * limit - answers);
  EXPECT_EQ(fate(Frame{"10.0.2.2", "10.0.1.9"}), "kernel 10.0.3.2");
  EXPECT_TRUE(eventually([&] { return fate() == "kernel 10.0.3.2"; }));
}

TEST_F(FastPath, FollowsTheHealthOfItsCaches) {
  restart(net, "r", "--cache {near} --cache 10.0.3.77 --probe-interval 100ms --fast-path eth0");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
  net.kill("near");
  EXPECT_TRUE(comes_to("forwarded"));
  net.start("near");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
}

TEST_F(FastPath, FollowsReloadsThoughItHasDroppedItsPrivileges) {
  write_file(net.file("agent.conf"), "cache = 10.0.3.7\n");
  run_with("--config {files}/agent.conf --user nobody --iptables iptables-nft");
  EXPECT_THAT(read_log(fmt::format("/proc/{}/status", net.process("r").id())), HasSubstr("CapPrm:\t0000000000003000"));
  EXPECT_EQ(fate(), "kernel 10.0.3.7");

  reconfigure("cache = 10.0.3.8\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.8");
  reconfigure("cache = oops\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.8");
  reconfigure("cache = 10.0.3.8\nexempt = 10.0.2.2\n");
  EXPECT_EQ(fate(), "forwarded");
  reconfigure("cache = 10.0.3.8\nclients = 10.0.1.9\n");
  EXPECT_EQ(fate(), "forwarded");
  reconfigure("cache = 10.0.3.8\nforward = true\n");
  EXPECT_EQ(fate(), "queue 10.0.3.8");
  reconfigure("cache = 10.0.3.9\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.9");
}

// Announcements need a key, and a key means signed answers. But what was announced outlasts the key.
TEST_F(FastPath, FollowsAnnouncements) {
  run_with_file(fmt::format("cache = 10.0.3.7\nannounce-timeout = 3s\nkey-file = {}\n", net.file("key").string()));
  const Announcement announcement{1, {{{net.address("near"), 3130}, *Prefix::parse("10.0.2.0/24"), 1}}};
  net.udp_socket("near").send(*Endpoint::parse("10.0.3.1:5200"),
                              announcement.encode(valid(Keyring::load(net.file("key").string()))).at(0));
  EXPECT_TRUE(comes_to("queue 10.0.3.2"));

  reconfigure("cache = 10.0.3.7\n");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
  EXPECT_TRUE(comes_to("kernel 10.0.3.7"));
}

TEST_F(FastPath, TakesALargeDatabaseAndLeavesOneThatIsTooLargeToTheQueue) {
  const auto list = [&](int count) {
    std::string ranges = "198.51.100.7";
    for (int i = 0; i < count; ++i) ranges += fmt::format(",11.{}.{}.{}", i >> 15, i >> 7 & 255, (i & 127) * 2);
    write_file(net.file("caches"), "10.0.3.7\n10.0.3.8 ranges=" + ranges);
  };
  list(130'000);
  run_with("--database {files}/caches");
  EXPECT_EQ(fate(Frame{"198.51.100.7"}), "kernel 10.0.3.8");
  EXPECT_EQ(fate(Frame{"198.51.100.8"}), "kernel 10.0.3.7");

  list(132'000);
  net.reload("r");
  EXPECT_EQ(fate(Frame{"198.51.100.7"}), "queue 10.0.3.8");
  EXPECT_TRUE(has_logged("too many ranges for the kernel's tables"));
}

TEST_F(FastPath, StopsAnsweringWhileTheAgentIsFrozen) {
  net.process("r").signal(SIGSTOP);
  const std::uint64_t before = queued();
  EXPECT_TRUE(eventually([&] {
    send(Frame{});
    return queued() > before;
  }));

  net.process("r").signal(SIGCONT);
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
}

TEST_F(FastPath, StopsAnsweringWhenTheAgentIsKilledAndTheNextOneReplacesItsFilters) {
  run_with("--cache {near} --fast-path eth1");
  net.kill("r");
  EXPECT_TRUE(comes_to("forwarded"));
  EXPECT_EQ(filters("eth0") + filters("eth1"), "1\n1\n");

  net.topology().node("r").arguments = {"--cache", "10.0.3.7", "--probe-interval", "0", "--fast-path", "eth0"};
  net.start("r");
  EXPECT_EQ(fate(), "kernel 10.0.3.7");
  EXPECT_EQ(filters("eth0") + filters("eth1"), "1\n0\n");

  EXPECT_EQ(net.stop("r"), 0);
  EXPECT_EQ(filters(), "0\n");
  EXPECT_EQ(fate(), "forwarded");
}

TEST_F(FastPath, PutsItsFilterBackAndWaitsForInterfaces) {
  run_with("--cache {near} --fast-path late --fast-path lo");
  EXPECT_TRUE(has_logged("no fast path on late, so the queue answers: there is no such interface"));
  EXPECT_TRUE(has_logged("no fast path on lo, so the queue answers: it is not an Ethernet interface"));
  EXPECT_EQ(metric("fast_path_interfaces"), 1);

  net.shell("r", "tc qdisc del dev eth0 clsact && ip link add late type veth peer name later");
  EXPECT_TRUE(comes_to("kernel 10.0.3.2"));
  EXPECT_TRUE(eventually([&] { return metric("fast_path_interfaces") == 2; }));
}

TEST_F(FastPath, IsCountedWithTheQueuesAnswers) {
  run_with_file("cache = 10.0.3.7\n");
  for (int reloads = 0; reloads < 3; ++reloads) {
    EXPECT_EQ(fate(), "kernel 10.0.3.7");
    net.reload("r");
  }
  EXPECT_EQ(fate(Frame{}.with_ip_options()), "queue 10.0.3.7");

  EXPECT_TRUE(eventually([&] { return metric("fast_path_answered_total") == 3; }));
  EXPECT_EQ(metric("answered_total"), 4);
  EXPECT_THAT(
      net.curl("r", {"127.0.0.1:9130/status.json"}).body,
      AllOf(HasSubstr(R"("ranges":0,"answered":4)"), HasSubstr(R"("fast_path_interfaces":1,"fast_path_answered":3)")));
}

TEST_F(FastPath, SaysWhyItCannotLoadAndUsesTheQueue) {
  const Process agent = start_as_nobody("+net_admin,+net_raw");
  EXPECT_THAT(read_log(net.file("log")),
              HasSubstr("no fast path, so the queue answers: loading its program needs CAP_BPF"));
  EXPECT_EQ(fate(), "queue 10.0.3.2");
  EXPECT_EQ(metric("fast_path_interfaces"), 0);
}

TEST_F(FastPath, NeedsOnlyTheDocumentedCapability) {
  const Process agent = start_as_nobody("+net_admin,+net_raw,+bpf");
  EXPECT_EQ(fate(), "kernel 10.0.3.2");
}

TEST_F(FastPath, RefusesNamesThatNoInterfaceCanHave) {
  for (const auto& [name, complaint] : {std::pair{"sixteen-letters-", "cannot be an interface's name"},
                                        {"eth0:1", "cannot be an interface's name"},
                                        {"eth0", "--fast-path eth0 is given twice"}}) {
    const Outcome outcome =
        net.run("r", {"translucent-agent", "--edge", "--fast-path", "eth0", "--fast-path", name, "--check-config"});
    EXPECT_EQ(outcome.exit_code, 2);
    EXPECT_THAT(outcome.err, HasSubstr(complaint));
  }
}

}  // namespace
}  // namespace translucent::testbed
