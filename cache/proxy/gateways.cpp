#include "cache/proxy/gateways.h"

#include "cache/worker.h"

namespace translucent::cache {
namespace {

Task<Dialed> ask_for_tunnel(Worker& worker, const Route& route, const Request& request) {
  Dialed dialed = co_await dial_cache(worker, route);
  if (!dialed) co_return dialed;
  Connection& connection = **dialed;
  const Watchdog watchdog{worker.peers, route, *dialed};
  connection.set_deadline(Clock::now() + 2 * worker.config.connect_timeout);
  const std::string text = fmt::format("CONNECT {0} HTTP/1.1\r\nHost: {0}\r\nVia: {1}\r\n\r\n",
                                       HostPort{request.url.host, request.url.port}.to_string(),
                                       request.fields_to_forward(worker.shared.identity).joined("Via"));
  ErrorCode failure = co_await connection.write(text);

  http::ResponseParser parser;
  for (http::ResponseHead head; !failure; failure = co_await connection.fill()) {
    const auto used = parser.read_head(connection.input(), head, true);
    if (used && *used == 0) continue;
    if (!used || head.status / 100 != 2) {
      co_return Problem{Problem::Kind::bad_response,
                        fmt::format("The parent {} refuses the tunnel with {}.", route.proxy, head.status)};
    }
    connection.consume(*used);
    co_return dialed;
  }
  co_return connect_problem(route.proxy, failure);
}

}  // namespace

Task<Result<Gateways, Problem>> find_gateways(Worker& worker, const Request& request) {
  for (const auto& method : worker.routing) {
    auto routes = co_await method->gateways_to(request.url, request.intercepts);
    if (!routes) continue;
    if (request.has_looped) {
      co_return Problem{Problem::Kind::loop, "The request has come back to this cache, which may not go direct."};
    }
    // A parent would go where the name leads, which is not where a pinned request wants to go.
    if (routes->empty() || request.pinned_address) {
      co_return Problem{Problem::Kind::cannot_connect,
                        fmt::format("No parent is there for {}, and this cache has --never-direct.", request.url.host)};
    }
    co_return Gateways{method.get(), std::move(*routes)};
  }
  co_return Gateways{};
}

bool is_denied_everywhere(const Worker& worker, const Request& request,
                          const Result<std::vector<IpAddress>, Problem>& origin) {
  return !origin &&
         (!origin.error().is_upstream_failure() || worker.config.destinations.needs_address(request.url.host));
}

Task<Dialed> dial_tunnel(Worker& worker, const Gateways& gateways, const Request& request) {
  Dialed dialed;
  for (const Route& route : gateways.routes) {
    dialed = co_await ask_for_tunnel(worker, route, request);
    if (dialed) break;
    if (dialed.error().kind != Problem::Kind::bad_response) gateways.method->report_failure(route);
  }
  co_return dialed;
}

}  // namespace translucent::cache
