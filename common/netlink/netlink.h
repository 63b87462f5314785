// Requests to the kernel over netlink, through libmnl. The kernel answers within the call, so nothing here waits.
#pragma once

#include <linux/netlink.h>

#include <functional>
#include <memory>

#include "common/address.h"
#include "common/bytes.h"

struct mnl_socket;

namespace translucent {

/// A struct or number as it lies in memory, which is how netlink takes it.
template <class Value>
Bytes native_bytes(const Value& value) {
  return {reinterpret_cast<const std::uint8_t*>(&value), sizeof value};
}

class NetlinkRequest {
 public:
  /// `header` is the one that messages of this type begin with.
  NetlinkRequest(std::uint16_t type, std::uint16_t flags, Bytes header);

  NetlinkRequest& add(std::uint16_t attribute, Bytes value);
  NetlinkRequest& add(std::uint16_t attribute, std::uint32_t value) { return add(attribute, native_bytes(value)); }
  NetlinkRequest& add(std::uint16_t attribute, const IpAddress& value);

  Bytes bytes() const;

 private:
  std::array<std::uint32_t, 64> buffer_{};
};

/// One message from the kernel, whose payload begins with a `Header`.
template <class Header>
class NetlinkReply {
 public:
  explicit NetlinkReply(const nlmsghdr& message) : message_{message} {
    std::memcpy(&header_, NLMSG_DATA(&message), std::min<std::size_t>(sizeof header_, NLMSG_PAYLOAD(&message, 0)));
  }

  const Header& header() const { return header_; }
  /// Empty if it has none of that type.
  Bytes attribute(std::uint16_t type) const;

  template <class Value = std::uint32_t>
  std::optional<Value> value(std::uint16_t type) const {
    const Bytes found = attribute(type);
    if (found.size() != sizeof(Value)) return std::nullopt;
    Value copy{};
    std::memcpy(&copy, found.data(), sizeof copy);
    return copy;
  }

  std::optional<IpAddress> address(std::uint16_t type) const {
    if (const auto v4 = value<IpAddress::V4>(type)) return IpAddress{*v4};
    const auto v6 = value<IpAddress::V6>(type);
    return v6 ? std::optional{IpAddress{*v6}} : std::nullopt;
  }

 private:
  const nlmsghdr& message_;
  Header header_{};
};

Bytes find_attribute(const nlmsghdr& message, std::size_t header_size, std::uint16_t type);

template <class Header>
Bytes NetlinkReply<Header>::attribute(std::uint16_t type) const {
  return find_attribute(message_, sizeof(Header), type);
}

class Netlink {
 public:
  using Visitor = std::function<void(const nlmsghdr&)>;

  /// If the kernel lacks `bus`, every request fails. `groups` are those whose notifications it takes.
  explicit Netlink(int bus, unsigned groups = 0);

  /// Sends one or more messages, and shows `visit` each reply. Returns 0, or the first errno.
  int ask(Bytes messages, const Visitor& visit = {});
  int ask(const NetlinkRequest& request, const Visitor& visit = {}) { return ask(request.bytes(), visit); }

  /// Readable when notifications wait. Negative without a socket.
  int descriptor() const;
  /// Discards them, and says whether there were any.
  bool take_notifications();

 private:
  std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket_;
  int failure_to_open_ = 0;
  std::vector<std::uint32_t> inbox_;
};

inline std::uint8_t family_of(const IpAddress& address) {
  return address.is_v4() ? AF_INET : AF_INET6;
}

}  // namespace translucent
