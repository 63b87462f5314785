// An endpoint in our own wire formats: 16 bytes of address, with IPv4 in its mapped form, and 2 of port.
#pragma once

#include "common/address.h"
#include "common/bytes.h"

namespace translucent {

inline constexpr std::size_t endpoint_size = 18;

inline Endpoint read_endpoint(ByteReader& reader) {
  return {IpAddress{reader.array<16>()}, reader.number<std::uint16_t>()};
}

inline void write_endpoint(ByteWriter& out, const Endpoint& endpoint) {
  out.bytes(endpoint.address.v6());
  out.number(endpoint.port);
}

}  // namespace translucent
