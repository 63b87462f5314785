#include "cache/peering/icp_answer.h"

#include "cache/policy/reuse.h"

namespace translucent::cache {
namespace {

/// A sidecar names its Squid's port, whatever its own.
bool serves_http_on(const IpAddress& address, const IcpSettings& settings) {
  return !settings.client.accelerated && (settings.sidecar_of || settings.ports.http_port_on(address));
}

}  // namespace

std::optional<IcpQuery> IcpQuery::of(const icp::Message& message, const IpAddress& requester, const IpAddress& asked) {
  const bool is_discovery = std::holds_alternative<icp::NoInterceptQuery>(message);
  if (!is_discovery && !std::holds_alternative<icp::Query>(message)) return std::nullopt;
  const icp::Extensions extensions =
      is_discovery ? std::get<icp::NoInterceptQuery>(message).extensions : icp::Extensions{};
  return IcpQuery{header_of(message), std::string{url_of(message)},    is_discovery,           requester, asked,
                  extensions.trace,   extensions.identity.has_value(), extensions.list_version};
}

icp::Reply answer_probe(const IcpQuery& query, const IcpSettings& settings, bool is_stopping, Load load) {
  const bool declines = is_stopping || load.is_full || !serves_http_on(query.asked, settings);
  icp::Reply reply = query.reply(declines ? icp::Opcode::miss_no_fetch : icp::Opcode::miss);
  reply.extensions.load = load.level;
  return reply;
}

Result<http::Url, icp::Opcode> check_query(const IcpQuery& query, const IcpSettings& settings, bool is_stopping) {
  if (!settings.client.clients.admits(query.requester)) return icp::Opcode::denied;
  // One that is sealed with another key is a miss, as it is to a cache that knows nothing of seals.
  const auto& keys = settings.routing.peer_keys;
  auto url = http::Url::parse((keys ? keys->open(query.url) : std::nullopt).value_or(query.url));
  if (!url) return icp::Opcode::error;
  if (!settings.client.destinations.may_admit(url->host)) return icp::Opcode::denied;
  const DestinationAccess& access = settings.client.destinations;
  if (!access.admits_port(url->port) ||
      judge_access(access.rules, {query.requester, "GET", *url}) == AccessVerdict::deny)
    return icp::Opcode::denied;
  if (is_stopping || !serves_http_on(query.asked, settings)) return icp::Opcode::miss_no_fetch;
  settings.client.upgrade(*url);
  return std::move(*url);
}

icp::Reply answer(const IcpQuery& query, const Head* stored, const IcpSettings& settings, WallTime now) {
  // A HIT has to hold until the HTTP request has come.
  const bool is_https = to_lower(query.url.substr(0, 6)) == "https:";
  const bool trusts_clear = !settings.routing.clear_https_caches.is_empty();
  const bool is_hit = stored != nullptr && (!is_https || stored->provenance.is_believed(trusts_clear)) &&
                      !stored->provenance.is_local &&
                      policy::decide_reuse({.min_fresh = 30s}, *stored, now) == policy::Reuse::serve;
  icp::Reply reply = query.reply(is_hit ? icp::Opcode::hit : icp::Opcode::miss);
  if (query.is_discovery) reply.extensions.http_port = settings.ports.http_port_on(query.asked);
  return reply;
}

icp::Reply answer_for_squid(const IcpQuery& query, std::optional<icp::Opcode> said, const Endpoint& squid) {
  using icp::Opcode;
  const bool is_passed_on = said == Opcode::hit || said == Opcode::miss || said == Opcode::denied;
  icp::Reply reply = query.reply(is_passed_on ? *said : Opcode::miss_no_fetch);
  reply.extensions.http_port = squid.port;
  if (!squid.address.is_loopback() && squid.address != query.asked) {
    reply.extensions.ipv6_next_hop = squid.address.v6();
  }
  return reply;
}

}  // namespace translucent::cache
