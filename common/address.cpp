#include "common/address.h"

#include <arpa/inet.h>

#include <bit>

#include "common/error.h"
#include "common/text.h"

namespace translucent {
namespace {

constexpr unsigned v4_offset_bits = 96;

IpAddress::V6 masked(const IpAddress& address, unsigned length) {
  unsigned bits = length + (address.is_v4() ? v4_offset_bits : 0);
  auto halves = std::bit_cast<std::array<std::uint64_t, 2>>(address.v6());
  for (auto& half : halves) {
    const unsigned kept = std::min(bits, 64U);
    half &= kept == 0 ? 0 : htobe64(UINT64_MAX << (64 - kept));
    bits -= kept;
  }
  return std::bit_cast<IpAddress::V6>(halves);
}

std::vector<Prefix> prefixes(std::string_view list) {
  std::vector<Prefix> parsed;
  for (const auto text : split(list)) parsed.push_back(*Prefix::parse(text));
  return parsed;
}

}  // namespace

Result<IpAddress> IpAddress::parse(std::string_view text) {
  const std::string terminated{text};
  if (text.find('\0') == std::string_view::npos) {
    if (V4 v4{}; inet_pton(AF_INET, terminated.c_str(), v4.data()) == 1) return IpAddress{v4};
    if (V6 v6{}; inet_pton(AF_INET6, terminated.c_str(), v6.data()) == 1) return IpAddress{v6};
  }
  return error("'{}' is not an IP address; write one like 10.0.0.5", text);
}

bool IpAddress::is_unspecified() const {
  return *this == IpAddress{} || bytes_ == V6{};
}

bool IpAddress::is_loopback() const {
  return is_v4() ? v4()[0] == 127 : bytes_ == std::bit_cast<V6>(in6addr_loopback);
}

bool IpAddress::is_link_local() const {
  return is_v4() ? v4()[0] == 169 && v4()[1] == 254 : bytes_[0] == 0xfe && (bytes_[1] & 0xc0) == 0x80;
}

bool IpAddress::is_unicast() const {
  if (is_unspecified()) return false;
  return is_v4() ? (v4()[0] & 0xf0) != 0xe0 && v4() != V4{255, 255, 255, 255} : bytes_[0] != 0xff;
}

std::string IpAddress::to_string() const {
  if (is_v4()) return fmt::format("{}", fmt::join(v4(), "."));
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(AF_INET6, bytes_.data(), text.data(), text.size());
}

Result<std::uint16_t> parse_port(std::string_view text) {
  const auto port = parse_number<std::uint16_t>(text);
  if (!port || *port == 0) return error("'{}' is not a port; write a number from 1 to 65535", text);
  return *port;
}

Result<Endpoint> Endpoint::parse(std::string_view text, std::optional<std::uint16_t> default_port) {
  std::string_view host = text;
  std::optional<std::string_view> port_text;
  if (const auto colon = text.rfind(':');
      colon != std::string_view::npos && (colon == text.find(':') || text[colon - 1] == ']')) {
    host = text.substr(0, colon);
    port_text = text.substr(colon + 1);
  }
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);

  if (!port_text && !default_port) return error("'{}' is not ADDR:PORT; write it like 127.0.0.1:8080", text);
  const auto address = IpAddress::parse(host);
  if (!address) return address.error();
  if (!port_text) return Endpoint{*address, *default_port};
  const auto port = parse_port(*port_text);
  if (!port) return port.error();
  return Endpoint{*address, *port};
}

Endpoint Endpoint::from(const sockaddr& address) {
  if (address.sa_family == AF_INET) {
    const auto& v4 = reinterpret_cast<const sockaddr_in&>(address);
    return {IpAddress{std::bit_cast<IpAddress::V4>(v4.sin_addr)}, ntohs(v4.sin_port)};
  }
  const auto& v6 = reinterpret_cast<const sockaddr_in6&>(address);
  return {IpAddress{std::bit_cast<IpAddress::V6>(v6.sin6_addr)}, ntohs(v6.sin6_port)};
}

std::string Endpoint::to_string() const {
  return address.is_v4() ? fmt::format("{}:{}", address, port) : fmt::format("[{}]:{}", address, port);
}

SocketAddress::SocketAddress(const Endpoint& endpoint) {
  const auto store = [this](const auto& address) { std::memcpy(&storage_, &address, size_ = sizeof address); };
  const std::uint16_t port = htons(endpoint.port);
  if (endpoint.address.is_v4()) {
    store(sockaddr_in{AF_INET, port, std::bit_cast<in_addr>(endpoint.address.v4())});
  } else {
    store(sockaddr_in6{AF_INET6, port, 0, std::bit_cast<in6_addr>(endpoint.address.v6())});
  }
}

Result<Prefix> Prefix::parse(std::string_view text) {
  if (split(text, ", ").size() > 1) return error("'{}' is more than one range; repeat the option for each", text);
  const auto [address_text, length_text] = cut(text, '/');
  const auto address = IpAddress::parse(address_text);
  if (!address) return error("'{}' is not an address range; write one like 10.0.0.0/8", text);

  const unsigned longest = address->is_v4() ? 32 : 128;
  const auto length = address_text == text ? longest : parse_number<unsigned>(length_text);
  if (!length || *length > longest) return error("'{}' needs a prefix length from 0 to {}", text, longest);
  return around(*address, *length);
}

Prefix Prefix::around(const IpAddress& address, unsigned length) {
  return {IpAddress{masked(address, length)}, length};
}

bool Prefix::contains(const IpAddress& address) const {
  return address.is_v4() == base.is_v4() && masked(address, length) == base.v6();
}

std::string Prefix::to_string() const {
  return fmt::format("{}/{}", base, length);
}

bool any_contains(std::span<const Prefix> prefixes, const IpAddress& address) {
  return std::ranges::any_of(prefixes, [&](const Prefix& prefix) { return prefix.contains(address); });
}

std::vector<Prefix> private_ranges() {
  return prefixes("10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7");
}

std::vector<Prefix> all_addresses() {
  return prefixes("0.0.0.0/0 ::/0");
}

Result<> add_ranges(std::vector<Prefix>& ranges, std::string_view text) {
  if (equal_ignoring_case(text, "private")) {
    std::ranges::copy(private_ranges(), std::back_inserter(ranges));
    return {};
  }
  const auto range = Prefix::parse(text);
  if (!range) return range.error();
  ranges.push_back(*range);
  return {};
}

std::vector<Prefix> loopback_ranges() {
  return prefixes("127.0.0.0/8 ::1");
}

}  // namespace translucent
