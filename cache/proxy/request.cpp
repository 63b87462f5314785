#include "cache/proxy/request.h"

#include "common/text.h"

namespace translucent::cache {
namespace {

constexpr std::string_view intercepts_field = "Translucent-Intercepts";

Result<http::Url, Problem> url_of(const http::RequestHead& head, const Config& config) {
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

  if (is_tunnel && std::ranges::count(config.connect_ports, url->port) == 0) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("CONNECT to port {} is not allowed. The operator can add it with --connect-port.", url->port)};
  }
  if (url->secure) return Problem{Problem::Kind::bad_request, "Use CONNECT for an https URL."};
  return std::move(*url);
}

/// A count that cannot be read sends the request straight to the origin, which is always safe.
unsigned intercepts_of(const http::Fields& fields) {
  const auto text = fields.get(intercepts_field);
  return text ? parse_number<std::uint8_t>(*text).value_or(UINT8_MAX) : 0;
}

}  // namespace

Result<Request, Problem> Request::admit(http::RequestHead head, const http::Framing& framing, const IpAddress& client,
                                        const Config& config, const Identity& identity) {
  if (!any_contains(config.allowed_clients, client)) {
    return Problem{Problem::Kind::client_denied,
                   fmt::format("{} may not use this cache. The operator can add it with --allow.", client)};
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
                  .has_looped = visits > 0};
  request.head = std::move(head);
  request.url = std::move(*url);
  return request;
}

http::Fields Request::fields_to_forward(const Identity& identity) const {
  http::Fields passed = head.fields;
  passed.erase_hop_by_hop();
  passed.erase("Host");
  passed.erase(intercepts_field);
  passed.append_member("Via", identity.via(head.version));
  if (const auto left = forwards_left(head)) passed.set("Max-Forwards", std::to_string(*left - 1));

  // RFC 9112 section 3.2.2: the URL overrules the client's Host, or one site's page could be stored as another's.
  http::Fields fields{{"Host", url.authority()}};
  for (const auto& [name, value] : passed) fields.add(name, value);
  return fields;
}

std::string Request::text_for(const Route* route, http::Fields fields) const {
  if (route != nullptr) fields.add(intercepts_field, std::to_string(route->intercepts));
  if (framing.length) fields.add("Content-Length", std::to_string(*framing.length));
  if (framing.kind == http::Framing::Kind::chunked) fields.add("Transfer-Encoding", "chunked");

  // RFC 9112 section 3.2.4: with no path, OPTIONS asks about the server as a whole.
  const bool is_about_server = head.method == "OPTIONS" && url.target == "/" && !head.target.ends_with('/');
  const std::string target = route != nullptr ? url.to_string() : is_about_server ? "*" : url.target;
  return open_head(http::RequestHead{.method = head.method, .target = target, .fields = std::move(fields)}) + "\r\n";
}

Result<std::vector<IpAddress>, Problem> permitted_addresses(std::vector<IpAddress> addresses, const IpAddress& client) {
  const IpAddress first = addresses.front();
  // Link-local is where clouds keep their metadata service, and loopback is where admin ports are. A connection to the
  // unspecified address goes to loopback.
  std::erase_if(addresses, [&](const IpAddress& address) {
    return address.is_link_local() || !address.is_unicast() || (address.is_loopback() && !client.is_loopback());
  });
  if (!addresses.empty()) return addresses;
  return Problem{Problem::Kind::destination_denied,
                 fmt::format("This cache does not connect to {}: it is not an address of another host.", first)};
}

std::optional<unsigned> forwards_left(const http::RequestHead& head) {
  if (head.method != "TRACE" && head.method != "OPTIONS") return std::nullopt;
  return parse_number<unsigned>(head.fields.get("Max-Forwards").value_or(""));
}

}  // namespace translucent::cache
