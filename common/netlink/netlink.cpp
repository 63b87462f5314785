#include "common/netlink/netlink.h"

#include <libmnl/libmnl.h>

namespace translucent {
namespace {

/// The most that the kernel puts into one datagram of a dump.
constexpr std::size_t inbox_size = 32'768;

/// Of an error, or of the end of a dump. Both begin with a negative errno, or 0.
int errno_in(const nlmsghdr& message) {
  return -NetlinkReply<int>{message}.header();
}

}  // namespace

NetlinkRequest::NetlinkRequest(std::uint16_t type, std::uint16_t flags, Bytes header) {
  nlmsghdr* message = mnl_nlmsg_put_header(buffer_.data());
  message->nlmsg_type = type;
  message->nlmsg_flags = NLM_F_REQUEST | flags;
  std::ranges::copy(header, static_cast<std::uint8_t*>(mnl_nlmsg_put_extra_header(message, header.size())));
}

NetlinkRequest& NetlinkRequest::add(std::uint16_t attribute, Bytes value) {
  assert(bytes().size() + MNL_ATTR_HDRLEN + MNL_ALIGN(value.size()) <= sizeof buffer_);
  mnl_attr_put(reinterpret_cast<nlmsghdr*>(buffer_.data()), attribute, value.size(), value.data());
  return *this;
}

NetlinkRequest& NetlinkRequest::add(std::uint16_t attribute, const IpAddress& value) {
  return add(attribute, Bytes{value.v6()}.last(value.is_v4() ? 4 : 16));
}

Bytes NetlinkRequest::bytes() const {
  return native_bytes(buffer_).first(buffer_.front());  // A message begins with its length.
}

Bytes find_attribute(const nlmsghdr& message, std::size_t header_size, std::uint16_t type) {
  std::pair<std::uint16_t, Bytes> search{type, {}};
  const auto look = [](const nlattr* attribute, void* data) {
    auto& [wanted, value] = *static_cast<decltype(search)*>(data);
    if (mnl_attr_get_type(attribute) != wanted) return MNL_CB_OK;
    value = {static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)), mnl_attr_get_payload_len(attribute)};
    return MNL_CB_STOP;
  };
  mnl_attr_parse(&message, header_size, look, &search);
  return search.second;
}

Netlink::Netlink(int bus, unsigned groups)
    : socket_{mnl_socket_open2(bus, SOCK_CLOEXEC | SOCK_NONBLOCK), mnl_socket_close},
      inbox_(inbox_size / sizeof(std::uint32_t)) {
  if (socket_ && mnl_socket_bind(socket_.get(), groups, MNL_SOCKET_AUTOPID) == 0) return;
  failure_to_open_ = errno;
  socket_.reset();
}

int Netlink::ask(Bytes messages, const Visitor& visit) {
  if (!socket_) return failure_to_open_;
  if (mnl_socket_sendto(socket_.get(), messages.data(), messages.size()) < 0) return errno;

  int code = 0;
  for (ssize_t size = 0; (size = mnl_socket_recvfrom(socket_.get(), inbox_.data(), inbox_size)) >= 0;) {
    int rest = static_cast<int>(size);
    const auto* message = reinterpret_cast<const nlmsghdr*>(inbox_.data());
    for (; mnl_nlmsg_ok(message, rest); message = mnl_nlmsg_next(message, &rest)) {
      if (message->nlmsg_type >= NLMSG_MIN_TYPE) {
        if (visit) visit(*message);
      } else if (code == 0) {
        code = errno_in(*message);
      }
    }
  }
  return code != 0 || errno == EAGAIN ? code : errno;
}

int Netlink::descriptor() const {
  return socket_ ? mnl_socket_get_fd(socket_.get()) : -1;
}

bool Netlink::take_notifications() {
  bool has_any = false;
  // ENOBUFS stands for notifications that did not fit.
  while (socket_ && (recv(descriptor(), nullptr, 0, 0) >= 0 || errno == ENOBUFS)) has_any = true;
  return has_any;
}

}  // namespace translucent
