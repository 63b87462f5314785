#include "tests/e2e/fast_path_fixture.h"

#include <net/if.h>
#include <netpacket/packet.h>

#include <fstream>

#include "icp/parse.h"

namespace translucent::testbed {

FastPathFixture::FastPathFixture() {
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

void FastPathFixture::SetUp() {
  if (!has_logged("needs CAP_BPF")) return;
  if (getenv("CI") == nullptr) GTEST_SKIP() << "only real root can load a kernel program";
  FAIL() << "the fast path's tests need real root";
}

/// So that no packet waits for ARP.
void FastPathFixture::meet_neighbours() {
  for (const auto& [node, address] :
       {std::pair{"asker", "10.0.1.1"}, {"asker", "10.0.1.9"}, {"far", "10.0.2.2"}, {"near", "10.0.3.2"}}) {
    const UdpSocket neighbour = net.udp_socket(node, 4998);
    net.udp_socket("r").send(*Endpoint::parse(address, 4998), {});
    neighbour.receive();
  }
}

std::uint64_t FastPathFixture::queued() {
  std::array<std::uint64_t, 8> fields{};
  net.site().inside("r", [&] {
    std::ifstream file{"/proc/thread-self/net/netfilter/nfnetlink_queue"};
    for (std::uint64_t& field : fields) file >> field;
  });
  return fields.back();
}

void FastPathFixture::send(const Frame& frame) {
  checked(::send(cable.get(), frame.bytes().data(), frame.bytes().size(), 0), "send a frame");
}

void FastPathFixture::wait_for_marker() {
  marker.send({net.address("far"), 3130}, std::array<std::uint8_t, 24>{1, 2});
  while (far.receive().source.port != 4999) continue;
}

Effect FastPathFixture::effect_of(const std::function<void()>& action) {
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

Effect FastPathFixture::effect_of(const Frame& frame) {
  return effect_of([&] { send(frame); });
}

std::string FastPathFixture::fate(const Frame& frame) {
  const Effect effect = effect_of(frame);
  return effect.named.empty() ? effect.way : effect.way + " " + effect.named;
}

}  // namespace translucent::testbed
