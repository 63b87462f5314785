#include "cache/upstream/tunnel_dialer.h"

#include "cache/message/reply.h"
#include "cache/upstream/gateways.h"

namespace translucent::cache {

Task<Dialed> TunnelDialer::dial_through(RoutingMethod& method, const Route& route, const Request& request) {
  Dialed dialed = co_await ask_for_tunnel(route, request);
  if (!dialed && dialed.error().is_failure_to_connect() &&
      dialed.error().kind != Problem::Kind::parent_cannot_connect) {
    method.report_failure(route);
  }
  co_return dialed;
}

Task<Dialed> TunnelDialer::dial_for_connect(const Request& request, std::string_view& way) {
  if (settings.is_offline) co_return Problem::of_offline_cache(request.url.host);
  const bool is_direct = !router.forbids_direct(request.url);
  const bool is_lookup_optional =
      !is_direct && may_leave_name_to_parent(request, router.settings(), router.destinations());
  const NameWait wait = is_lookup_optional ? NameWait::brief : NameWait::full;
  const OriginAddresses addresses = co_await dialer.locate_origin(request, wait);
  if (!addresses && (is_direct || is_denied_everywhere(request, addresses, router.destinations())))
    co_return addresses.error();
  way = is_direct ? direct_way : way::parent;
  if (is_direct) co_return co_await dialer.dial_origin(*addresses, request);

  const auto gateways = co_await find_gateways(router, request);
  if (!gateways) co_return gateways.error();
  Dialed dialed;
  for (const Route& route : gateways->routes) {
    dialed = co_await dial_through(*gateways->method, route, request);
    if (dialed) break;
  }
  co_return dialed;
}

Task<Dialed> TunnelDialer::ask_for_tunnel(const Route& route, const Request& request) {
  Dialed dialed = co_await dialer.dial_cache(route);
  if (!dialed) co_return dialed;
  Connection& connection = **dialed;
  std::optional<Watchdog> watchdog;
  if (!route.is_last_resort) watchdog.emplace(monitor, route, *dialed);
  connection.set_deadline(Clock::now() + 2 * settings.connect_timeout);

  const std::string authority = HostPort{request.url.host, request.url.port}.to_string();
  http::Fields fields{{"Host", authority}, {"Via", request.head.fields.joined("Via")}};
  fields.append_member("Via", identity.via(request.head.version));
  if (!route.login.empty()) fields.add("Proxy-Authorization", route.login);
  const std::string text =
      serialize_head(http::RequestHead{.method = "CONNECT", .target = authority, .fields = fields}) + "\r\n";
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

}  // namespace translucent::cache
