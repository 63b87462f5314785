#include "bench/comparison/packet_counter.h"

#include <pcap/pcap.h>

#include "common/error.h"
#include "common/units.h"

namespace translucent::comparison {

PacketCounter::PacketCounter(const testbed::Site& site, std::string_view filter) : handle_{nullptr, pcap_close} {
  // As it enters a bridge, and before a router has lowered its time to live.
  const std::string whole_filter = fmt::format("inbound and ip and udp and ip[8] = 64 and ({})", filter);
  site.inside(testbed::OwnedSite::wires, [&] {
    std::array<char, PCAP_ERRBUF_SIZE> reason{};
    handle_.reset(pcap_create("any", reason.data()));
    if (!handle_) fail("cannot count packets: {}", reason.data());
    pcap_t* handle = handle_.get();
    pcap_set_snaplen(handle, 128);
    pcap_set_buffer_size(handle, 64 * kibibyte);
    pcap_set_immediate_mode(handle, 1);

    bpf_program program{};
    const std::unique_ptr<bpf_program, void (*)(bpf_program*)> owner{&program, pcap_freecode};
    if (pcap_activate(handle) < 0 || pcap_set_datalink(handle, DLT_LINUX_SLL) < 0 ||
        pcap_compile(handle, &program, whole_filter.c_str(), 1, PCAP_NETMASK_UNKNOWN) < 0 ||
        pcap_setfilter(handle, &program) < 0) {
      fail("cannot count '{}': {}", whole_filter, pcap_geterr(handle));
    }
  });
  at_start_ = total();  // Until the filter was set, everything counted.
}

unsigned PacketCounter::total() const {
  pcap_stat statistics{};
  if (pcap_stats(handle_.get(), &statistics) < 0) fail("cannot count packets: {}", pcap_geterr(handle_.get()));
  return statistics.ps_recv;
}

}  // namespace translucent::comparison
