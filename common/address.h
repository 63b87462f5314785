#pragma once

#include <fmt/format.h>
#include <sys/socket.h>

#include <array>
#include <compare>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/result.h"

namespace translucent {

/// An IPv4 or IPv6 address. An IPv4-mapped IPv6 address is the IPv4 address, so no rule is dodged by respelling it.
class IpAddress {
 public:
  using V4 = std::array<std::uint8_t, 4>;
  using V6 = std::array<std::uint8_t, 16>;

  IpAddress() : IpAddress{V4{}} {}
  explicit IpAddress(V4 v4) : bytes_{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, v4[0], v4[1], v4[2], v4[3]} {}
  explicit IpAddress(V6 v6) : bytes_{v6} {}

  static Result<IpAddress> parse(std::string_view text);

  bool is_v4() const { return std::memcmp(bytes_.data(), IpAddress{}.bytes_.data(), 12) == 0; }
  V4 v4() const { return {bytes_[12], bytes_[13], bytes_[14], bytes_[15]}; }
  const V6& v6() const { return bytes_; }

  bool is_unspecified() const;
  bool is_loopback() const;
  bool is_link_local() const;
  /// Names one host: not unspecified, multicast or the broadcast address.
  bool is_unicast() const;
  /// Names one host, which others can reach through routers.
  bool is_routed() const { return is_unicast() && !is_loopback() && !is_link_local(); }

  std::string to_string() const;
  auto operator<=>(const IpAddress&) const = default;
  bool operator==(const IpAddress& other) const {
    return std::memcmp(bytes_.data(), other.bytes_.data(), sizeof bytes_) == 0;
  }

 private:
  V6 bytes_;
};

struct Endpoint {
  IpAddress address;
  std::uint16_t port = 0;

  /// "192.0.2.1:80" or "[2001:db8::1]:80". The port may be left out if there is a default.
  static Result<Endpoint> parse(std::string_view text, std::optional<std::uint16_t> default_port = std::nullopt);
  /// From an AF_INET or AF_INET6 socket address.
  static Endpoint from(const sockaddr& address);

  std::string to_string() const;
  auto operator<=>(const Endpoint&) const = default;
};

/// An endpoint as system calls take it.
class SocketAddress {
 public:
  explicit SocketAddress(const Endpoint& endpoint);

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t size() const { return size_; }
  int family() const { return storage_.ss_family; }

 private:
  sockaddr_storage storage_{};
  socklen_t size_ = 0;
};

/// An address range in CIDR notation.
struct Prefix {
  IpAddress base;
  unsigned length = 0;

  /// "10.0.0.0/8", or one address.
  static Result<Prefix> parse(std::string_view text);
  /// The range of that length in which `address` lies.
  static Prefix around(const IpAddress& address, unsigned length);

  bool contains(const IpAddress& address) const;
  std::string to_string() const;
  auto operator<=>(const Prefix&) const = default;
};

bool any_contains(std::span<const Prefix> prefixes, const IpAddress& address);

/// RFC 1918 and RFC 4193.
std::vector<Prefix> private_ranges();
std::vector<Prefix> loopback_ranges();
std::vector<Prefix> all_addresses();

/// Appends a range, or for the word "private", the private ones.
Result<> add_ranges(std::vector<Prefix>& ranges, std::string_view text);

Result<std::uint16_t> parse_port(std::string_view text);

template <class Value>
concept AddressValue = std::same_as<Value, IpAddress> || std::same_as<Value, Endpoint> || std::same_as<Value, Prefix>;

}  // namespace translucent

template <>
struct std::hash<translucent::IpAddress> {
  std::size_t operator()(const translucent::IpAddress& address) const {
    return hash<string_view>{}({reinterpret_cast<const char*>(address.v6().data()), address.v6().size()});
  }
};

template <translucent::AddressValue Value>
struct fmt::formatter<Value> : formatter<std::string_view> {
  auto format(const Value& value, format_context& context) const {
    return formatter<std::string_view>::format(value.to_string(), context);
  }
};
