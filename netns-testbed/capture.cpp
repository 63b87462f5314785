#include "netns-testbed/capture.h"

#include <arpa/inet.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>

#include "common/error.h"
#include "common/units.h"

namespace translucent::testbed {
namespace {

constexpr std::size_t max_packets = 1'000'000;

void activate(pcap_t* handle, const std::string& filter) {
  pcap_set_snaplen(handle, 2 * kibibyte + sizeof(sll_header));
  pcap_set_buffer_size(handle, 4 * mebibyte);
  pcap_set_immediate_mode(handle, 1);
  pcap_set_tstamp_precision(handle, PCAP_TSTAMP_PRECISION_NANO);

  bpf_program program{};
  const std::unique_ptr<bpf_program, void (*)(bpf_program*)> owner{&program, pcap_freecode};
  if (pcap_activate(handle) < 0 || pcap_set_datalink(handle, DLT_LINUX_SLL) < 0 ||
      pcap_compile(handle, &program, filter.c_str(), 1, PCAP_NETMASK_UNKNOWN) < 0 ||
      pcap_setfilter(handle, &program) < 0 || pcap_setnonblock(handle, 1, pcap_geterr(handle)) < 0) {
    fail("cannot capture '{}': {}", filter, pcap_geterr(handle));
  }
}

}  // namespace

Capture::Capture(const Site& site, const Words& nodes, std::string_view filter) {
  for (const std::string& node : nodes) {
    site.inside(node, [&] {
      std::array<char, PCAP_ERRBUF_SIZE> reason{};
      taps_.push_back({node, {pcap_create("any", reason.data()), pcap_close}});
      if (!taps_.back().handle) fail("cannot capture on {}: {}", node, reason.data());
      activate(taps_.back().handle.get(),
               fmt::format("(ip or (ip6 and not icmp6 and ip6[24] != 0xff)) and ({})", filter));
    });
  }
}

const std::vector<CapturedPacket>& Capture::packets() {
  const std::size_t known = packets_.size();
  for (const Tap& tap : taps_) {
    pcap_pkthdr* header = nullptr;
    const u_char* frame = nullptr;
    while (packets_.size() < max_packets && pcap_next_ex(tap.handle.get(), &header, &frame) == 1) {
      const WallTime time{std::chrono::seconds{header->ts.tv_sec} + std::chrono::nanoseconds{header->ts.tv_usec}};
      const bool outgoing = ntohs(reinterpret_cast<const sll_header*>(frame)->sll_pkttype) == LINUX_SLL_OUTGOING;
      packets_.push_back({time, tap.node, outgoing, {frame + sizeof(sll_header), frame + header->caplen}});
    }
  }
  if (packets_.size() > known) std::ranges::stable_sort(packets_, {}, &CapturedPacket::time);
  return packets_;
}

}  // namespace translucent::testbed
