// Discovery queries as a test sends them, and the answers.
#pragma once

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {

using Payload = std::vector<std::uint8_t>;

inline Payload query(std::uint32_t number = 1, std::string_view url = "http://far/") {
  return icp::encode(icp::Query{{.request_number = number}, {}, url}).value();
}

/// The cache that a router names to `client` on its way to the host `origin`, or "none". Throws if no answer comes.
inline std::string cache_named(const Testbed& net, const UdpSocket& client, std::string_view origin) {
  client.send({net.address(origin), icp::default_port}, query());
  const Payload payload = client.receive().payload;
  const auto answer = std::get<icp::NextHop>(*icp::parse(payload));
  if (answer.means_no_cache_ahead()) return "none";
  const auto& ipv6 = answer.extensions.ipv6_next_hop;
  return (ipv6 ? IpAddress{*ipv6} : IpAddress{answer.address}).to_string();
}

}  // namespace translucent::testbed
