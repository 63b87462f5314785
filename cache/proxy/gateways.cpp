#include "cache/proxy/gateways.h"

#include "cache/worker.h"

namespace translucent::cache {
namespace {

Task<Dialed> ask_for_tunnel(Worker& worker, const Route& route, const Request& request) {
  Dialed dialed = co_await dial_cache(worker, route);
  if (!dialed) co_return dialed;
  Connection& connection = **dialed;
  std::optional<Watchdog> watchdog;
  if (!route.is_last_resort) watchdog.emplace(worker.peers, route, *dialed);
  connection.set_deadline(Clock::now() + 2 * worker.config.connect_timeout);

  const std::string authority = HostPort{request.url.host, request.url.port}.to_string();
  http::Fields fields{{"Host", authority}, {"Via", request.head.fields.joined("Via")}};
  fields.append_member("Via", worker.shared.identity.via(request.head.version));
  if (!route.login.empty()) fields.add("Proxy-Authorization", route.login);
  const std::string text =
      open_head(http::RequestHead{.method = "CONNECT", .target = authority, .fields = fields}) + "\r\n";
  ErrorCode failure = co_await connection.write(text);
  http::ResponseParser parser;
  for (http::ResponseHead head; !failure; failure = co_await connection.fill()) {
    const auto used = parser.read_head(connection.input(), head, true);
    if (!used) co_return Problem::of_response(used.error(), route.proxy);
    if (*used == 0) continue;
    if (head.status / 100 != 2) co_return refusal_by(route, head.status);
    connection.consume(*used);
    co_return dialed;
  }
  co_return connect_problem(route.proxy, failure);
}

}  // namespace

Task<Result<Gateways, Problem>> find_gateways(Worker& worker, const Request& request) {
  if (request.has_looped) {
    co_return Problem{Problem::Kind::loop, "The request has come back to this cache, which may not go direct."};
  }
  for (const auto& method : worker.routing) {
    // A parent would go where the name leads, which is not where a pinned request wants to go.
    if (request.pinned_address) break;
    auto routes = co_await method->gateways_to(request.url, request.intercepts);
    if (routes.empty()) continue;
    routes.back().is_last_resort = worker.forbids_direct(request.url);
    co_return Gateways{method.get(), std::move(routes)};
  }
  co_return Problem{Problem::Kind::cannot_connect,
                    fmt::format("No parent is there for {}, and this cache has --never-direct.", request.url.host)};
}

bool may_leave_name_to_parent(const Worker& worker, const Request& request) {
  // A parent on this host takes every request for a local one, and would let any client reach loopback.
  const auto is_on_this_host = [](const Peer& peer) {
    const auto address = IpAddress::parse(peer.http.host);
    return address ? address->is_loopback() : peer.http.host == "localhost";
  };
  return !worker.needs_origin_address(request.url) &&
         (request.client.is_loopback() || std::ranges::none_of(worker.config.hierarchy.peers, is_on_this_host));
}

bool is_denied_everywhere(const Worker& worker, const Request& request, const OriginAddresses& origin) {
  return !origin &&
         (!origin.error().is_upstream_failure() || worker.config.destinations.needs_address(request.url.host));
}

Problem refusal_by(const Route& route, unsigned status) {
  if (status == 407 && !route.login.empty()) {
    return {Problem::Kind::parent_refuses,
            fmt::format("The parent {} wants a password, and refuses the one that --parent gives.", route.proxy)};
  }
  if (status == 407) {
    return {Problem::Kind::parent_refuses,
            fmt::format("The parent {} wants a password. The operator gives it with login= or login-file= on --parent.",
                        route.proxy)};
  }
  if (status >= 502 && status <= 504) {
    return {Problem::Kind::parent_cannot_connect,
            fmt::format("The parent {} cannot reach the origin, and says {}.", route.proxy, status)};
  }
  return {Problem::Kind::parent_refuses, fmt::format("The parent {} refuses with {}.", route.proxy, status)};
}

Task<Dialed> dial_tunnel(Worker& worker, RoutingMethod& method, const Route& route, const Request& request) {
  Dialed dialed = co_await ask_for_tunnel(worker, route, request);
  if (!dialed && dialed.error().is_failure_to_connect() &&
      dialed.error().kind != Problem::Kind::parent_cannot_connect) {
    method.report_failure(route);
  }
  co_return dialed;
}

Task<Dialed> dial_for_connect(Worker& worker, const Request& request, std::string_view& way) {
  const bool is_direct = !worker.forbids_direct(request.url);
  const bool may_do_without = !is_direct && may_leave_name_to_parent(worker, request);
  const OriginAddresses addresses = co_await locate_origin(worker, request, may_do_without);
  if (!addresses && (is_direct || is_denied_everywhere(worker, request, addresses))) co_return addresses.error();
  way = is_direct ? direct_way : way::parent;
  if (is_direct) co_return co_await dial_origin(worker, *addresses, request);

  const auto gateways = co_await find_gateways(worker, request);
  if (!gateways) co_return gateways.error();
  Dialed dialed;
  for (const Route& route : gateways->routes) {
    dialed = co_await dial_tunnel(worker, *gateways->method, route, request);
    if (dialed) break;
  }
  co_return dialed;
}

}  // namespace translucent::cache
