// Reaching a server: an origin's name, the addresses that the client may use, and a connection to one, or to a cache.
#pragma once

#include "cache/net/connection.h"
#include "cache/net/resolver.h"
#include "cache/routing/keyed_links.h"
#include "cache/routing/peer_monitor.h"
#include "cache/upstream/route_choice.h"
#include "cache/upstream/settings.h"

namespace translucent::cache {

using Dialed = Result<std::shared_ptr<Connection>, Problem>;

/// How long a request waits for its origin's name. Unless in full, a time-out means only that the answer has yet to
/// come.
enum class NameWait { brief, while_dns_answers, full };

/// One for each worker.
struct Dialer {
  Executor executor;
  const UpstreamSettings& settings;
  const DestinationAccess& destinations;
  Resolver& resolver;
  PeerMonitor& monitor;
  Backoff& dead_addresses;

  Task<OriginAddresses> locate_origin(const Request& request, NameWait wait);
  /// Whether there are no addresses, or all have lately failed.
  bool seems_out_of_reach(const OriginAddresses& origin, std::uint16_t port);

  /// The first connection that any of the addresses gives; for an https URL, under verified TLS. Attempts overlap as
  /// RFC 8305 says, and addresses that the name server gives late join in.
  Task<Dialed> dial_origin(std::span<const IpAddress> addresses, const Request& request,
                           Instant deadline = Instant::max());
  /// Starts verified TLS with the URL's host.
  Task<Dialed> secure(std::shared_ptr<Connection> connection, http::Url url);
  /// It gives up soon on a cache that shows no sign of life, unless that is the last resort.
  Task<Dialed> dial_cache(const Route& route);

 private:
  struct Race;

  OriginAddresses permitted(const Resolver::Answer& addresses, const Request& request) const;
  Task<> try_address(std::shared_ptr<Race> race, IpAddress address);
  Task<> add_late_addresses(std::shared_ptr<Race> race, Request request);
};

Task<Dialed> dial_link(KeyedLinks& links, const Route& route);

Problem connect_problem(const Endpoint& server, ErrorCode failure);

}  // namespace translucent::cache
