#include "cache/upstream/request_text.h"

#include <fmt/format.h>

#include "cache/policy/surrogate.h"

namespace translucent::cache {
namespace {

void add_peer_fields(http::Fields& fields, const Route& route, bool is_resuming) {
  fields.add(intercepts_field, std::to_string(route.intercepts));
  // Or a Squid would pass these on to the origin.
  if (route.kind != PeerRequestKind::fetch_on_path)
    fields.add("Connection", fmt::format("keep-alive, {}", intercepts_field));
  if (is_resuming) {
    fields.add(resuming_field, "1");
    fields.append_member("Connection", resuming_field);
  }
  if (route.mesh_role != MeshRole::none) fields.add(mesh_field, std::string{name_of(route.mesh_role)});
  if (route.kind == PeerRequestKind::only_if_cached) fields.append_member("Cache-Control", "only-if-cached");
}

}  // namespace

http::Fields fields_to_forward(const Request& request, http::Fields fields, const http::Identity& identity) {
  const http::RequestHead& head = request.head;
  fields.append_member("Via", identity.via(head.version));
  // A digest is of the bytes as they are.
  if (request.content && request.content->digest) fields.set("Accept-Encoding", "identity");
  if (request.is_accelerated) fields.append_member("Surrogate-Capability", policy::surrogate_capability);
  if (const auto left = forwards_left(head)) fields.set("Max-Forwards", std::to_string(*left - 1));
  if (request.asks_for_websocket) {
    fields.add("Connection", "Upgrade");
    fields.add("Upgrade", "websocket");
  }
  // RFC 9112 section 3.2.2: the URL overrules the client's Host, or one site's page could be stored as another's.
  const auto clients_host = request.pinned_address ? head.fields.get("Host") : std::nullopt;
  fields.set_first("Host", clients_host ? std::string{*clients_host} : request.url.authority());
  return fields;
}

std::string request_text(const Request& request, const Route* route, http::Fields fields, bool is_resuming) {
  const http::RequestHead& head = request.head;
  if (route != nullptr) add_peer_fields(fields, *route, is_resuming);
  // An http URL may have no other way out than a parent, which then must not keep it.
  const FetchPlan& plan = request.plan;
  if (route != nullptr && plan.is_confidential() && (!plan.is_anonymous() || plan.is_never_stored()))
    fields.append_member("Cache-Control", "no-store");
  // The reply to TRACE would show it to the client.
  if (route != nullptr && !route->login.empty() && !head.has_method("TRACE")) {
    fields.add("Proxy-Authorization", route->login);
  }
  if (request.framing.length) fields.add("Content-Length", std::to_string(*request.framing.length));
  if (request.framing.kind == http::Framing::Kind::chunked) fields.add("Transfer-Encoding", "chunked");

  // RFC 9112 section 3.2.4: with no path, OPTIONS asks about the server as a whole.
  const bool is_about_server = head.has_method("OPTIONS") && request.url.target == "/" && !head.target.ends_with('/');
  std::string target = route != nullptr ? request.url.to_string() : is_about_server ? "*" : request.url.target;
  return serialize_head(
             http::RequestHead{.method = head.method, .target = std::move(target), .fields = std::move(fields)}) +
         "\r\n";
}

}  // namespace translucent::cache
