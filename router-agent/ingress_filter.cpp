#include "router-agent/ingress_filter.h"

#include <bpf/libbpf.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <memory>

#include "common/descriptor.h"
#include "common/error.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

bpf_tc_hook ingress_of(unsigned index) {
  return {.sz = sizeof(bpf_tc_hook), .ifindex = static_cast<int>(index), .attach_point = BPF_TC_INGRESS};
}

/// Every run of the agent uses the same place, which is how it knows what another has left.
struct FilterPlace : bpf_tc_opts {
  FilterPlace() {
    std::memset(static_cast<bpf_tc_opts*>(this), 0, sizeof(bpf_tc_opts));  // libbpf checks the padding too.
    sz = sizeof(bpf_tc_opts);
    handle = icp::default_port;
    priority = UINT16_MAX;
  }
};

/// The clsact qdisc stays, since it may hold the filters of others.
void remove_filter(unsigned index) {
  const bpf_tc_hook hook = ingress_of(index);
  const FilterPlace place;
  bpf_tc_detach(&hook, &place);
}

bool is_ethernet(const std::string& interface) {
  ifreq request{};
  interface.copy(request.ifr_name, IFNAMSIZ - 1);
  const Descriptor any{socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  return ioctl(any.get(), SIOCGIFHWADDR, &request) == 0 && request.ifr_hwaddr.sa_family == ARPHRD_ETHER;
}

}  // namespace

void IngressFilter::remove_left_overs() {
  const std::unique_ptr<struct if_nameindex, void (*)(struct if_nameindex*)> all{if_nameindex(), if_freenameindex};
  for (const auto* each = all.get(); each != nullptr && each->if_index != 0; ++each) remove_filter(each->if_index);
}

Result<> IngressFilter::ensure() {
  const unsigned index = if_nametoindex(interface_.c_str());
  bpf_tc_hook hook = ingress_of(index);
  if (FilterPlace found; index_ != 0 && index == index_ && bpf_tc_query(&hook, &found) == 0) {
    if (found.prog_id == program_id_) return {};
  }
  detach();
  if (index == 0) return error("there is no such interface");
  if (!is_ethernet(interface_)) return error("it is not an Ethernet interface");

  if (const int code = -bpf_tc_hook_create(&hook); code != 0 && code != EEXIST) {
    return error("cannot add a clsact qdisc: {}; load the kernel module sch_ingress", errno_text(code));
  }
  FilterPlace place;
  place.prog_fd = program_;
  place.flags = BPF_TC_F_REPLACE;
  if (const int code = -bpf_tc_attach(&hook, &place); code != 0) {
    return error("cannot add a filter: {}; it needs the kernel module cls_bpf, and priority {} to itself",
                 errno_text(code), UINT16_MAX);
  }
  index_ = index;
  program_id_ = place.prog_id;
  return {};
}

void IngressFilter::detach() {
  if (index_ != 0) remove_filter(std::exchange(index_, 0));
}

}  // namespace translucent::agent
