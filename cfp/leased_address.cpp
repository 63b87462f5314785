#include "cfp/leased_address.h"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "common/error.h"

namespace translucent::cfp {
namespace {

using Visitor = std::function<void(const nlmsghdr&)>;

Bytes bytes_of(const IpAddress& address) {
  return Bytes{address.v6()}.last(address.is_v4() ? 4 : 16);
}

/// Of an RTM_NEWADDR. Empty if it has none of that type.
Bytes attribute_of(const nlmsghdr& message, std::uint16_t type) {
  std::pair<std::uint16_t, Bytes> search{type, {}};
  const auto look = [](const nlattr* attribute, void* data) {
    auto& [wanted, value] = *static_cast<decltype(search)*>(data);
    if (mnl_attr_get_type(attribute) != wanted) return MNL_CB_OK;
    value = {static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)), mnl_attr_get_payload_len(attribute)};
    return MNL_CB_STOP;
  };
  mnl_attr_parse(&message, sizeof(ifaddrmsg), look, &search);
  return search.second;
}

}  // namespace

LeasedAddress::LeasedAddress(const ClusterAddress& address, unsigned interface, std::chrono::seconds lease)
    : address_{address}, netlink_{mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC), mnl_socket_close} {
  if (!netlink_ || mnl_socket_bind(netlink_.get(), 0, MNL_SOCKET_AUTOPID) < 0) {
    fail("cannot open a netlink socket: {}", errno_text());
  }
  // It may be the host's own, given by mistake. Taking that away could cut the operator off.
  if (is_set_for_over(std::max(lease, 60s))) {
    fail("this host has {} as an address of its own; remove it with 'ip address del', or change --cluster-ip",
         address.address);
  }
  if (remove_from(interface) == EPERM) fail("cannot set addresses: needs CAP_NET_ADMIN; run as root");
}

LeasedAddress::~LeasedAddress() {
  release();
}

Result<> LeasedAddress::hold(unsigned interface, std::chrono::seconds lease, const IpAddress& self) {
  Buffer buffer{};
  nlmsghdr& message = request(buffer, RTM_NEWADDR, interface);
  message.nlmsg_flags |= NLM_F_CREATE | NLM_F_REPLACE;
  const auto seconds = static_cast<std::uint32_t>(lease.count());
  ifa_cacheinfo lifetimes{.ifa_prefered = seconds, .ifa_valid = seconds};
  if (!address_.address.is_v4()) {
    // Deprecated, or the cache's own connections would leave from it and break when it moves.
    lifetimes.ifa_prefered = 0;
    // Duplicate detection takes a second, and the route of the host's own subnet must not get this lifetime.
    const bool has_route = Prefix::around(address_.address, address_.prefix_length).contains(self);
    mnl_attr_put_u32(&message, IFA_FLAGS, IFA_F_NODAD | (has_route ? IFA_F_NOPREFIXROUTE : 0));
  }
  mnl_attr_put(&message, IFA_CACHEINFO, sizeof lifetimes, &lifetimes);

  if (const int code = send(message); code != 0) return Error{errno_text(code)};
  held_on_ = interface;
  return {};
}

void LeasedAddress::release() {
  if (held_on_ != 0) remove_from(std::exchange(held_on_, 0));
}

int LeasedAddress::remove_from(unsigned interface) {
  Buffer buffer{};
  return send(request(buffer, RTM_DELADDR, interface));
}

bool LeasedAddress::is_set_for_over(std::chrono::seconds time) {
  Buffer buffer{};
  nlmsghdr& dump = request(buffer, RTM_GETADDR, 0);
  dump.nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
  bool is_found = false;
  send(dump, [&](const nlmsghdr& message) {
    const Bytes lifetimes = attribute_of(message, IFA_CACHEINFO);
    const bool is_it = std::ranges::equal(attribute_of(message, IFA_ADDRESS), bytes_of(address_.address));
    if (!is_it || lifetimes.size() != sizeof(ifa_cacheinfo)) return;
    is_found = is_found || reinterpret_cast<const ifa_cacheinfo*>(lifetimes.data())->ifa_valid > time.count();
  });
  return is_found;
}

nlmsghdr& LeasedAddress::request(Buffer& buffer, std::uint16_t type, unsigned interface) const {
  nlmsghdr& message = *mnl_nlmsg_put_header(buffer.data());
  message.nlmsg_type = type;
  message.nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK;
  auto& header = *static_cast<ifaddrmsg*>(mnl_nlmsg_put_extra_header(&message, sizeof(ifaddrmsg)));
  header.ifa_family = address_.address.is_v4() ? AF_INET : AF_INET6;
  header.ifa_prefixlen = address_.prefix_length;
  header.ifa_index = interface;
  const Bytes bytes = bytes_of(address_.address);
  for (const auto attribute : {IFA_LOCAL, IFA_ADDRESS}) mnl_attr_put(&message, attribute, bytes.size(), bytes.data());
  return message;
}

int LeasedAddress::send(nlmsghdr& request, const Visitor& visit) {
  request.nlmsg_seq = ++sequence_;
  if (mnl_socket_sendto(netlink_.get(), &request, request.nlmsg_len) < 0) return errno;

  const auto call = [](const nlmsghdr* message, void* visitor) {
    (*static_cast<const Visitor*>(visitor))(*message);
    return MNL_CB_OK;
  };
  std::array<std::uint32_t, 8192> reply{};
  int status = MNL_CB_OK;
  while (status == MNL_CB_OK) {
    const ssize_t size = mnl_socket_recvfrom(netlink_.get(), reply.data(), sizeof reply);
    if (size < 0) return errno;
    status = mnl_cb_run(reply.data(), size, sequence_, mnl_socket_get_portid(netlink_.get()), visit ? +call : nullptr,
                        const_cast<Visitor*>(&visit));
  }
  return status == MNL_CB_STOP ? 0 : errno;
}

}  // namespace translucent::cfp
