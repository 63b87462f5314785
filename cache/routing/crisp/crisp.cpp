#include "cache/routing/crisp/crisp.h"

#include "cache/net/datagrams.h"
#include "cache/store/disk/index.h"

namespace translucent::cache {

Task<std::vector<Route>> Crisp::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const auto ends = worker_.config.map.servers.empty() || !miss.takes_copy ? std::nullopt : link_.ends();
  if (!ends) co_return routes;
  auto socket = connect_udp(worker_.executor, ends->server);
  if (!socket) co_return routes;

  const Instant start = Clock::now();
  const MapMessage probe{
      .type = MapMessage::Type::probe, .cache = ends->self, .changes = {{Index::hash_of(miss.url.to_string())}}};
  const auto answer = co_await ask_map(worker_, *socket, probe, worker_.config.map.timeout);
  if (!answer) {
    link_.probes.count(MapLink::Probe::unanswered);
    link_.set(std::nullopt);  // Until it next acknowledges a report.
    co_return routes;
  }

  link_.probes.count(answer->holders.empty() ? MapLink::Probe::not_found : MapLink::Probe::found);
  for (const Endpoint& holder : answer->holders) {
    const bool is_out_of_reach = holder.address.is_loopback() && !ends->self.address.is_loopback();
    if (is_out_of_reach || link_.backoff.has(holder, Clock::now())) continue;
    routes.push_back({way::crisp, holder, miss.intercepts + 1, Clock::now() - start, Errand::lend_copy});
  }
  co_return routes;
}

}  // namespace translucent::cache
