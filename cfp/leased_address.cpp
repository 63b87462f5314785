#include "cfp/leased_address.h"

#include <linux/rtnetlink.h>
#include <net/if.h>

#include "common/config/config_text.h"
#include "common/error.h"

namespace translucent::cfp {
namespace {

/// IPV4_DEVCONF_PROMOTE_SECONDARIES. Its header, linux/ip.h, clashes with the C library's.
constexpr std::uint16_t promote_secondaries_setting = 20;

Prefix subnet_of(const KernelAddress& held) {
  return Prefix::around(held.address, held.prefix_length);
}

bool promotes_secondaries(unsigned interface) {
  std::array<char, IF_NAMESIZE> name{};
  if_indextoname(interface, name.data());
  const auto setting = read_small_file(fmt::format("/proc/sys/net/ipv4/conf/{}/promote_secondaries", name.data()));
  return setting && *setting != "0\n";
}

// By netlink, since a service's /proc/sys is read-only.
void set_promotion_of_secondaries(Netlink& routing, unsigned interface, bool is_on) {
  const struct {
    nlattr family{16, AF_INET};
    nlattr settings{12, IFLA_INET_CONF};
    nlattr setting{8, promote_secondaries_setting};
    std::uint32_t value = 0;
  } nested{.value = is_on ? 1U : 0U};
  const ifinfomsg header{.ifi_index = static_cast<int>(interface)};
  routing.ask(NetlinkRequest{RTM_SETLINK, 0, native_bytes(header)}.add(IFLA_AF_SPEC, native_bytes(nested)));
}

}  // namespace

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
  if (remove_from(interface) == EPERM) {
    fail("cannot set addresses: needs CAP_NET_ADMIN; run as root");
  }
}

LeasedAddress::~LeasedAddress() {
  release();
}

Result<> LeasedAddress::hold(unsigned interface, std::chrono::seconds lease) {
  if (is_displaced(lease)) release();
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
  if (held_on_ != 0) remove_from(std::exchange(held_on_, 0));
}

// IPv6 has no order of addresses, and never prefers a deprecated one.
bool LeasedAddress::is_displaced(std::chrono::seconds lease) {
  if (held_on_ == 0 || !address_.address.is_v4()) return false;
  const std::vector<KernelAddress> all = addresses_on(held_on_);
  const auto ours = std::ranges::find(all, address_.address, &KernelAddress::address);
  if (ours == all.end()) return true;
  return !ours->is_secondary && std::any_of(ours + 1, all.end(), [&](const KernelAddress& later) {
    // One with as short a lease is another cluster's, and the two would go behind each other for ever.
    return later.lifetime > lease && (!later.is_secondary || subnet_of(later) == subnet_of(*ours));
  });
}

std::vector<KernelAddress> LeasedAddress::addresses_on(unsigned interface) {
  std::vector<KernelAddress> all = list_addresses(routing_);
  std::erase_if(all, [&](const KernelAddress& held) {
    return held.interface != interface || held.address.is_v4() != address_.address.is_v4();
  });
  return all;
}

// Unless the interface promotes them, the kernel removes a primary address's secondaries with it.
int LeasedAddress::remove_from(unsigned interface) {
  const std::vector<KernelAddress> all = addresses_on(interface);
  const auto ours = std::ranges::find(all, address_.address, &KernelAddress::address);
  const auto depends_on_ours = [&](const KernelAddress& held) {
    return held.is_secondary && subnet_of(held) == subnet_of(*ours);
  };
  const bool endangers_others = ours != all.end() && !ours->is_secondary && std::ranges::any_of(all, depends_on_ours) &&
                                !promotes_secondaries(interface);
  if (endangers_others) set_promotion_of_secondaries(routing_, interface, true);
  const int code = routing_.ask(request(RTM_DELADDR, 0, interface));
  if (endangers_others) set_promotion_of_secondaries(routing_, interface, false);
  return code;
}

AddressForm LeasedAddress::choose_form(unsigned interface) {
  std::vector<Prefix> subnets;
  for (const KernelAddress& own : addresses_on(interface)) {
    if (own.address != address_.address) subnets.push_back(subnet_of(own));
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
