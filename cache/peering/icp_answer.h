// What this cache says to another cache's ICP query (RFC 2187).
#pragma once

#include "cache/client/settings.h"
#include "cache/net/ports.h"
#include "cache/peering/load_meter.h"
#include "cache/routing/settings.h"
#include "cache/store/head.h"
#include "icp/message.h"

namespace translucent::cache {

/// The settings that the answers depend on.
struct IcpSettings {
  const ClientSettings& client;
  const Ports& ports;
  const std::optional<Peer>& sidecar_of;
  const RoutingSettings& routing;
};

/// Opcode 1 or 13, with all that outlives its datagram.
struct IcpQuery {
  icp::Header header;
  std::string url;
  bool is_discovery = false;
  IpAddress requester;
  /// The address of this host that was asked.
  IpAddress asked;
  bool is_trace = false;
  /// These two are for a router's probe.
  bool asks_identity = false;
  std::optional<std::uint32_t> list_version;

  /// Nothing for a message that is not a query.
  static std::optional<IcpQuery> of(const icp::Message& message, const IpAddress& requester, const IpAddress& asked);

  bool is_probe() const { return is_discovery && url == icp::probe_url; }

  /// It points into this query.
  icp::Reply reply(icp::Opcode opcode) const { return {opcode, {.request_number = header.request_number}, url}; }
};

/// For a router's probe, which anyone may send, as anyone may ask for the health page.
icp::Reply answer_probe(const IcpQuery& query, const IcpSettings& settings, bool is_stopping, Load load);

/// The URL to look up, or the opcode that refuses the query.
Result<http::Url, icp::Opcode> check_query(const IcpQuery& query, const IcpSettings& settings, bool is_stopping);

/// HIT or MISS, for a query that was not refused. `stored` may be null.
icp::Reply answer(const IcpQuery& query, const Head* stored, const IcpSettings& settings, WallTime now);

/// For a sidecar. `said` is what its Squid, which serves HTTP at `squid`, answered to the same URL.
icp::Reply answer_for_squid(const IcpQuery& query, std::optional<icp::Opcode> said, const Endpoint& squid);

}  // namespace translucent::cache
