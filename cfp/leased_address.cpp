#include "cfp/leased_address.h"

#include <linux/rtnetlink.h>

#include "common/error.h"
#include "common/netlink/kernel_routes.h"

namespace translucent::cfp {

LeasedAddress::LeasedAddress(const ClusterAddress& address, unsigned interface, std::chrono::seconds lease)
    : address_{address}, form_{address.prefix_length} {
  if (routing_.descriptor() < 0) fail("cannot open a netlink socket; allow AF_NETLINK");
  for (const KernelAddress& own : list_addresses(routing_)) {
    if (own.address != address.address) continue;
    // It may be the host's own, given by mistake. Taking that away could cut the operator off.
    if (own.lifetime > std::max(lease, 60s)) {
      fail("this host has {} as an address of its own; remove it with 'ip address del', or change --cluster-ip",
           address.address);
    }
    form_.prefix_length = own.prefix_length;
  }
  if (routing_.ask(request(RTM_DELADDR, 0, interface)) == EPERM) {
    fail("cannot set addresses: needs CAP_NET_ADMIN; run as root");
  }
}

LeasedAddress::~LeasedAddress() {
  release();
}

Result<> LeasedAddress::hold(unsigned interface, std::chrono::seconds lease) {
  if (held_on_ != interface) form_ = choose_form(interface);
  NetlinkRequest addition = request(RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE, interface);
  const auto seconds = static_cast<std::uint32_t>(lease.count());
  ifa_cacheinfo lifetimes{.ifa_prefered = seconds, .ifa_valid = seconds};
  if (!address_.address.is_v4()) {
    // Deprecated, or the cache's own connections would leave from it and break when it moves.
    lifetimes.ifa_prefered = 0;
    // Duplicate detection takes a second.
    addition.add(IFA_FLAGS, IFA_F_NODAD | (form_.adds_route ? 0 : IFA_F_NOPREFIXROUTE));
  }
  if (const int code = routing_.ask(addition.add(IFA_CACHEINFO, native_bytes(lifetimes))); code != 0) {
    return Error{errno_text(code)};
  }
  held_on_ = interface;
  return {};
}

void LeasedAddress::release() {
  if (held_on_ != 0) routing_.ask(request(RTM_DELADDR, 0, std::exchange(held_on_, 0)));
}

AddressForm LeasedAddress::choose_form(unsigned interface) {
  std::vector<Prefix> subnets;
  for (const KernelAddress& own : list_addresses(routing_)) {
    if (own.interface == interface && own.address != address_.address) {
      subnets.push_back(Prefix::around(own.address, own.prefix_length));
    }
  }
  return AddressForm::of(address_, subnets, find_route(routing_, address_.address, interface).has_value());
}

NetlinkRequest LeasedAddress::request(std::uint16_t type, std::uint16_t flags, unsigned interface) const {
  const ifaddrmsg header{.ifa_family = family_of(address_.address),
                         .ifa_prefixlen = static_cast<std::uint8_t>(form_.prefix_length),
                         .ifa_index = interface};
  return NetlinkRequest{type, flags, native_bytes(header)}
      .add(IFA_LOCAL, address_.address)
      .add(IFA_ADDRESS, address_.address);
}

}  // namespace translucent::cfp
