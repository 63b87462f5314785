#include "cache/proxy/request.h"

#include "cache/policy/privacy.h"
#include "cache/policy/surrogate.h"
#include "cache/policy/validation.h"
#include "cache/store/key.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

constexpr std::string_view intercepts_field = "Translucent-Intercepts";
constexpr std::string_view mesh_field = "Translucent-Mesh";

Problem denial_of(std::string_view host) {
  return {
      Problem::Kind::destination_denied,
      fmt::format(
          "This cache does not go to {}. The operator decides that with --allow-destination and --deny-destination.",
          host)};
}

Result<http::Url, Problem> accelerated_url_of(const http::RequestHead& head, const http::Url& origin) {
  const bool is_path = head.target.starts_with('/') && head.method != "CONNECT";
  auto url = http::Url::parse(is_path ? origin.to_string() + head.target.substr(1) : head.target);
  if (url && url->has_origin_of(origin) && head.method != "CONNECT") return std::move(*url);
  return Problem{Problem::Kind::destination_denied, "This cache serves one site, and is no proxy. Ask it for a path."};
}

Result<http::Url, Problem> url_of(const http::RequestHead& head, const Config& config) {
  if (config.accelerated) return accelerated_url_of(head, *config.accelerated);
  const bool is_tunnel = head.method == "CONNECT";
  if (!is_tunnel && head.target.starts_with('/')) {
    return Problem{
        Problem::Kind::bad_request,
        "This is a proxy, not a web server. Name it as the client's proxy, as in: curl --proxy HOST:PORT URL"};
  }
  auto url = is_tunnel ? http::Url::parse_authority(head.target) : http::Url::parse(head.target);
  if (!url) {
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", url.error().message)};
  }

  if (!config.destinations.may_admit(url->host)) return denial_of(url->host);
  if (is_tunnel && std::ranges::count(config.connect_ports, url->port) == 0) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("CONNECT to port {} is not allowed. The operator can add it with --connect-port.", url->port)};
  }
  return is_tunnel ? std::move(*url) : config.upgraded(std::move(*url));
}

/// A count that cannot be read sends the request straight to the origin, which is always safe.
unsigned intercepts_of(const http::Fields& fields) {
  const auto text = fields.get(intercepts_field);
  return text ? parse_number<std::uint8_t>(*text).value_or(UINT8_MAX) : 0;
}

/// No other upgrade is passed on: after one to h2c, requests would get past the access lists.
bool is_websocket_handshake(const http::RequestHead& head, const http::Framing& framing) {
  return head.fields.has_token("Upgrade", "websocket") && head.fields.has_token("Connection", "upgrade") &&
         head.method == "GET" && head.version == http::Version::http_1_1 && !framing.has_body();
}

void add_errand(http::Fields& fields, const Route& route) {
  fields.add(intercepts_field, std::to_string(route.intercepts));
  // Or a Squid would pass the field on to the origin.
  if (route.errand != Errand::fetch_on_path) fields.add("Connection", fmt::format("keep-alive, {}", intercepts_field));
  if (route.errand == Errand::fetch_for_mesh) fields.add(mesh_field, "1");
  if (route.errand == Errand::lend_copy) fields.append_member("Cache-Control", "only-if-cached");
}

}  // namespace

Result<Request, Problem> Request::admit(http::RequestHead head, const http::Framing& framing, const IpAddress& client,
                                        const Config& config, const Identity& identity) {
  if (!config.clients.admits(client)) {
    return Problem{
        Problem::Kind::client_denied,
        fmt::format("{} may not use this cache. The operator decides that with --allow and --deny.", client)};
  }
  auto url = url_of(head, config);
  if (!url) return url.error();
  const unsigned visits = identity.visits_of(head.fields);
  if (visits > 1) return Problem{Problem::Kind::loop, "The request keeps coming back to this cache."};

  Request request{.framing = framing,
                  .client = client,
                  .key = url->to_string(),
                  .directives = http::CacheControl::of_request(head.fields),
                  .intercepts = intercepts_of(head.fields),
                  .has_looped = visits > 0,
                  .is_from_mesh = head.fields.has(mesh_field),
                  .asks_for_websocket = is_websocket_handshake(head, framing),
                  .is_accelerated = config.accelerated.has_value()};
  // Here, so that a variant is stored and found by the fields that the origin sees.
  head.fields.erase_hop_by_hop();
  head.fields.erase(intercepts_field);
  head.fields.erase(mesh_field);
  request.head = std::move(head);
  request.url = std::move(*url);
  return request;
}

std::optional<http::RangeRequest> Request::ranges() const {
  const auto text = head.fields.get("Range");
  return text && head.method == "GET" ? http::RangeRequest::parse(*text) : std::nullopt;
}

bool Request::has_credentials() const {
  return policy::identification_in(head.fields) == policy::Identification::credentials;
}

std::string Request::store_key() const {
  return part ? slice_key(key, part->range.start / slice_size) : key;
}

Request Request::for_part(WantedPart wanted) const {
  Request other = *this;
  policy::make_unconditional(other.head.fields);
  other.head.fields.erase("If-Range");
  other.head.fields.erase("Range");
  other.part = std::move(wanted);
  return other;
}

Request Request::as_reload() const {
  Request other = *this;
  other.head.fields.append_member("Cache-Control", "no-cache");
  other.directives.no_cache = true;
  return other;
}

http::Fields Request::fields_to_forward(http::Fields fields, const Identity& identity) const {
  fields.append_member("Via", identity.via(head.version));
  if (is_accelerated) fields.append_member("Surrogate-Capability", policy::surrogate_capability);
  if (const auto left = forwards_left(head)) fields.set("Max-Forwards", std::to_string(*left - 1));
  if (asks_for_websocket) {
    fields.add("Connection", "Upgrade");
    fields.add("Upgrade", "websocket");
  }
  // RFC 9112 section 3.2.2: the URL overrules the client's Host, or one site's page could be stored as another's.
  const auto clients_host = pinned_address ? head.fields.get("Host") : std::nullopt;
  fields.set_first("Host", clients_host ? std::string{*clients_host} : url.authority());
  return fields;
}

std::string Request::text_for(const Route* route, http::Fields fields) const {
  if (route != nullptr) add_errand(fields, *route);
  // The reply to TRACE would show it to the client.
  if (route != nullptr && !route->login.empty() && head.method != "TRACE") {
    fields.add("Proxy-Authorization", route->login);
  }
  if (framing.length) fields.add("Content-Length", std::to_string(*framing.length));
  if (framing.kind == http::Framing::Kind::chunked) fields.add("Transfer-Encoding", "chunked");

  // RFC 9112 section 3.2.4: with no path, OPTIONS asks about the server as a whole.
  const bool is_about_server = head.method == "OPTIONS" && url.target == "/" && !head.target.ends_with('/');
  const std::string target = route != nullptr ? url.to_string() : is_about_server ? "*" : url.target;
  return open_head(http::RequestHead{.method = head.method, .target = target, .fields = std::move(fields)}) + "\r\n";
}

Result<std::vector<IpAddress>, Problem> permitted_addresses(std::vector<IpAddress> addresses, const Request& request,
                                                            const DestinationAccess& access) {
  if (request.is_accelerated) return addresses;
  const IpAddress first = addresses.front();
  const bool may_reach_loopback = request.client.is_loopback() && !access.relays_remote_clients;
  // Link-local is where clouds keep their metadata service, and loopback is where admin ports are. A connection to the
  // unspecified address goes to loopback.
  std::erase_if(addresses, [&](const IpAddress& address) {
    return address.is_link_local() || !address.is_unicast() || (address.is_loopback() && !may_reach_loopback);
  });
  if (addresses.empty()) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("This cache does not connect to {}: it is a loopback, link-local or group address.", first)};
  }
  // An allowed name must not vouch for an address that it does not have.
  const std::string host = request.pinned_address ? first.to_string() : request.url.host;
  std::erase_if(addresses, [&](const IpAddress& address) { return !access.admits(host, address); });
  if (addresses.empty()) return denial_of(host);
  return addresses;
}

std::optional<unsigned> forwards_left(const http::RequestHead& head) {
  if (head.method != "TRACE" && head.method != "OPTIONS") return std::nullopt;
  return parse_number<unsigned>(head.fields.get("Max-Forwards").value_or(""));
}

}  // namespace translucent::cache
