#include "cache/client/dispatch.h"

#include "cache/client/admission.h"
#include "cache/client/pac.h"
#include "cache/client/url_rules.h"
#include "cache/formats/known.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

using Action = Dispatch::Action;

const WayIn& way_in_of(const http::RequestHead& head, const ConnectionInfo& connection_info,
                       const ClientSettings& settings) {
  // The first that takes it counts, and the last takes all.
  static constexpr std::array ways{&interception,    &opened_tunnel, &accelerator,
                                   &registry_mirror, &mirror,        &forward_proxy};
  return **std::ranges::find_if(ways, [&](const WayIn* way) { return way->takes(head, connection_info, settings); });
}

std::string without_user_info(std::string_view target) {
  const auto start = target.find("://") == std::string_view::npos ? 0 : target.find("://") + 3;
  const auto authority = target.substr(start, target.find_first_of("/?", start) - start);
  return std::string{target}.erase(start, authority.rfind('@') + 1);
}

Problem denial_of(const IpAddress& client) {
  return {Problem::Kind::client_denied,
          fmt::format("{} may not use this cache. The operator decides that with --allow and --deny.", client)};
}

std::optional<Problem> check_destination(const http::Url& url, bool is_tunnel, const ClientSettings& settings) {
  if (!settings.destinations.may_admit(url.host)) return Problem::of_denied_host(url.host);
  if (!settings.destinations.admits_port(url.port)) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("This cache does not go to port {}. The operator can add it with --allow-port.", url.port)};
  }
  if (is_tunnel && !settings.allows_port(url.port)) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("CONNECT to port {} is not allowed. The operator can add it with --connect-port.", url.port)};
  }
  return std::nullopt;
}

/// A count that cannot be read sends the request straight to the origin, which is always safe.
unsigned intercepts_of(const http::Fields& fields) {
  const auto text = fields.get(intercepts_field);
  return text ? parse_number<std::uint8_t>(*text).value_or(UINT8_MAX) : 0;
}

/// No other upgrade is passed on: after one to h2c, requests would get past the access lists.
bool is_websocket_handshake(const http::RequestHead& head, const http::Framing& framing) {
  return head.fields.has_token("Upgrade", "websocket") && head.fields.has_token("Connection", "upgrade") &&
         head.has_method("GET") && head.version == http::Version::http_1_1 && !framing.has_body();
}

void fill_in(Request& request, http::RequestHead&& head, http::Url&& url) {
  request.url = std::move(url);
  request.directives = http::CacheControl::of_request(head.fields);
  request.intercepts = intercepts_of(head.fields);
  if (const auto role = head.fields.get(mesh_field)) {
    request.mesh_role = mesh_role_named(*role);
    head.fields.erase(mesh_field);
  }
  request.is_resuming = request.is_from_cache() && head.fields.has(resuming_field);
  request.wants_own_source = head.fields.has(own_source_field);
  request.asks_for_websocket = is_websocket_handshake(head, request.framing);

  // Here, so that a variant is stored and found by the fields that the origin sees.
  head.fields.erase_hop_by_hop();
  head.fields.erase(intercepts_field);
  head.fields.erase(own_source_field);
  request.head = std::move(head);
}

/// Refused if it would have to be opened, and cannot be.
Action action_for_connect(const Request& connect, const ClientSettings& settings) {
  if (!settings.tls.certificates || !settings.tls.decrypted_hosts.has_host(connect.url.host)) return Action::tunnel;
  const bool must_open = settings.destinations.needs_tunnels_opened();
  if (connect.head.version == http::Version::http_2) return must_open ? Action::refuse : Action::tunnel;
  // Another cache speaks TLS for itself or for a client of its own, and neither need trust this one's authority.
  const bool is_from_cache = connect.head.fields.joined("Via").find("(translucent/") != std::string::npos;
  return is_from_cache && !must_open ? Action::tunnel : Action::open_tunnel;
}

/// These need no password, and no rule applies. A purge's key is its authority.
std::optional<Action> action_for_own_path(const http::RequestHead& head, const WayIn& way) {
  if (way.is_addressed_to_cache && head.target == purge_path && head.has_method("PURGE")) return Action::purge_for_mesh;
  return way.is_proxy && asks_for_pac(head) ? std::optional{Action::pac_script} : std::nullopt;
}

Action action_for(const Request& request, const WayIn& way, const ClientSettings& settings) {
  const http::RequestHead& head = request.head;
  if (head.has_method("CONNECT")) return action_for_connect(request, settings);
  if (head.has_method("PURGE") && way.is_addressed_to_cache) return Action::purge;
  return forwards_left(head) == 0 ? Action::max_forwards_page : Action::serve;
}

}  // namespace

Dispatch dispatch(http::RequestHead head, const http::Framing& framing, const ConnectionInfo& connection_info,
                  const ClientSettings& settings, const http::Identity& identity, bool is_watched) {
  const WayIn& way = way_in_of(head, connection_info, settings);
  if (way.is_addressed_to_cache && head.target == health_path && head.is_get_or_head()) return {Action::health_page};

  auto url = way.url_of(head, connection_info, settings);
  std::string logged_url;
  if (settings.logs_requests || is_watched)
    logged_url = formats::without_secret(url && !way.is_proxy ? url->to_string() : without_user_info(head.target));
  const auto refuse = [&](Problem problem) {
    return Dispatch{.action = Action::refuse, .problem = std::move(problem), .logged_url = std::move(logged_url)};
  };

  if (!settings.clients.admits(connection_info.client)) return refuse(denial_of(connection_info.client));
  if (const auto action = action_for_own_path(head, way))
    return {.action = *action, .login = head.fields.joined(purge_field), .logged_url = std::move(logged_url)};
  if (way.has_page != nullptr && way.has_page(head)) {
    return {.action = Action::own_page,
            .request = std::make_shared<Request>(Request{std::move(head)}),
            .way = &way,
            .logged_url = std::move(logged_url)};
  }
  if (!url) return refuse(url.error());
  if (!way.is_accelerator) {
    const bool is_tunnel = head.has_method("CONNECT");
    if (auto problem = check_destination(*url, is_tunnel, settings)) return refuse(std::move(*problem));
    if (!is_tunnel) settings.upgrade(*url);
  }
  const unsigned visits = identity.visits_of(head.fields);
  if (visits > 1) return refuse({Problem::Kind::loop, "The request keeps coming back to this cache."});

  auto request = std::make_shared<Request>();
  request->framing = framing;
  request->client = connection_info.client;
  request->has_looped = visits > 0;
  request->is_accelerated = way.is_accelerator;
  // To the client, all mirrored hosts are one site, so it would send each the cookies of the others.
  if (way.is_mirror) head.fields.erase("Cookie");
  if (!connection_info.user.empty()) request->user = connection_info.user;
  std::string login =
      settings.passwords && way.is_addressed_to_cache ? head.fields.joined("Proxy-Authorization") : std::string{};
  fill_in(*request, std::move(head), std::move(*url));
  http::Fields reply_fields = way.unwrap != nullptr ? way.unwrap(*request) : http::Fields{};
  apply_url_rules(*request, settings);

  const AccessVerdict verdict =
      judge_access(settings.destinations.rules, {request->client, request->head.method, request->url, request->user});
  if (verdict == AccessVerdict::deny || (verdict == AccessVerdict::needs_login && connection_info.is_intercepted()))
    return refuse(denial_by_rule(*request));
  const Action action = action_for(*request, way, settings);
  if (action == Action::refuse) {
    return refuse({Problem::Kind::client_denied,
                   "The rules of --access need this tunnel opened, which takes a CONNECT in HTTP/1.1."});
  }
  if (action == Action::purge && !connection_info.client.is_loopback()) {
    return refuse(
        {Problem::Kind::client_denied, "PURGE is taken only on loopback. On the cache's host, send it to 127.0.0.1."});
  }
  const bool is_user_wanted = settings.wants_user_of(login);
  return {.action = action,
          .request = std::move(request),
          .way = &way,
          .is_undecided = verdict != AccessVerdict::allow || is_user_wanted,
          .login = std::move(login),
          .reply_fields = std::move(reply_fields),
          .logged_url = std::move(logged_url)};
}

}  // namespace translucent::cache
