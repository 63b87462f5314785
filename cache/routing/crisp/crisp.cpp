#include "cache/routing/crisp/crisp.h"

#include "cache/net/datagrams.h"
#include "cache/store/disk/index.h"

namespace translucent::cache {

Task<std::vector<Route>> Crisp::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const auto ends = settings_.map.servers.empty() || !miss.accepts_copy ? std::nullopt : link_.ends();
  if (!ends) co_return routes;
  auto socket = connect_udp(executor_, ends->server);
  if (!socket) co_return routes;

  const Instant start = Clock::now();
  const MapMessage probe{.type = MapMessage::Type::probe,
                         .cache = ends->self,
                         .changes = {{Index::hash_of(miss.key.empty() ? miss.url.to_string() : miss.key)}}};
  const auto answer = co_await ask_map(settings_.keyring(), *socket, probe, settings_.map.timeout);
  if (!answer) {
    link_.probes.count(MapLink::Probe::unanswered);
    link_.set(std::nullopt);  // Until it next acknowledges a report.
    co_return routes;
  }

  link_.probes.count(answer->holders.empty() ? MapLink::Probe::not_found : MapLink::Probe::found);
  for (const Endpoint& holder : answer->holders) {
    const bool is_out_of_reach = holder.address.is_loopback() && !ends->self.address.is_loopback();
    if (is_out_of_reach || link_.backoff.has(holder, Clock::now())) continue;
    routes.push_back({way::crisp, holder, miss.intercepts + 1, Clock::now() - start, PeerRequestKind::only_if_cached});
  }
  co_return routes;
}

}  // namespace translucent::cache
