#include "cache/client/mesh_purge.h"

#include "cache/routing/mesh/mesh.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

/// No sealed URL of a query can begin like this, since no such origin can be asked for.
constexpr std::string_view order_origin = "https://purge.invalid:0/";
/// Longer than a member waits for its disk.
constexpr Duration time_for_purge = 45s;

std::string_view cause_of_refusal(unsigned status) {
  if (status == 403) return "it lacks this key, its clock is off, or it does not allow this cache";
  return status >= 500 ? "its disk fails" : "it is of an earlier release";
}

Task<Result<Purged>> send_order(UpstreamClient& upstream, Route route, std::string sealed) {
  const Dialed connection = co_await upstream.dialer.dial_cache(route);
  if (!connection) co_return error("it cannot be reached");
  UpstreamExchange exchange{upstream.monitor, upstream.counters.activity, upstream.pool, *connection, route, route.way};
  const Outgoing outgoing{.head = fmt::format("PURGE {} HTTP/1.1\r\nHost: {}\r\n{}: {}\r\nConnection: close\r\n\r\n",
                                              purge_path, route.proxy, purge_field, sealed),
                          .response_timeout = time_for_purge,
                          .on_interim = [](const http::ResponseHead&) {}};
  const std::optional<Problem> problem = co_await exchange.send(outgoing);
  if (problem && problem->kind == Problem::Kind::response_timeout) co_return error("it has not finished; try again");
  if (problem) co_return error("it cannot be reached");
  const std::string answer = exchange.head().fields.joined(purge_field);
  const auto count = parse_number<std::size_t>(cut(answer, ' ').first);
  if (exchange.head().status != 200 || !count) co_return error("{}", cause_of_refusal(exchange.head().status));
  Purged purged{*count};
  if (const auto digest = Digest::parse(cut(answer, ' ').second)) purged.digests.insert(digest->to_string());
  co_return purged;
}

}  // namespace

void Purged::add(Purged more) {
  count += more.count;
  digests.merge(more.digests);
  if (!failure) failure = std::move(more.failure);
}

std::string PurgeOrder::seal(const PeerKeys& keys, WallTime now) const {
  return keys.seal(fmt::format("{}{}/{}/{}", order_origin, now.time_since_epoch() / 1s,
                               kind == Kind::url ? "url" : "pattern", text));
}

std::optional<PurgeOrder> PurgeOrder::open(std::string_view sealed, std::span<const PeerKeys> keys, WallTime now) {
  for (const PeerKeys& key : keys) {
    const std::optional<std::string> opened = key.open(sealed);
    if (!opened || !opened->starts_with(order_origin)) continue;
    const auto [time, rest] = cut(std::string_view{*opened}.substr(order_origin.size()), '/');
    const auto [kind, text] = cut(rest, '/');
    const auto seconds = parse_number<std::uint32_t>(time);
    if (!seconds || std::chrono::abs(now - WallTime{1s * *seconds}) > lifetime || (kind != "url" && kind != "pattern"))
      return std::nullopt;
    return PurgeOrder{kind == "url" ? Kind::url : Kind::pattern, std::string{text}};
  }
  return std::nullopt;
}

std::vector<PeerKeys> purge_keys(const RoutingSettings& settings) {
  std::vector<PeerKeys> keys;
  if (settings.peer_keys) keys.push_back(*settings.peer_keys);
  if (settings.keyring()) keys.push_back(PeerKeys::derived_from(settings.keyring()->keys()));
  return keys;
}

Task<Purged> purge_other_members(UpstreamClient& upstream, PurgeOrder order, std::optional<http::Url> url) {
  const auto failure = [](std::string clause) { return Problem{Problem::Kind::cannot_connect, std::move(clause)}; };
  const Placement placement = co_await upstream.router.mesh().members_to_purge(std::move(url));
  Purged all;
  if (placement.is_unknown) {
    all.failure = failure(
        "the other members of the mesh are not purged, since this cache has yet to learn them from its "
        "router; it does with its first miss");
  }
  const std::vector<PeerKeys> keys = purge_keys(upstream.router.settings());
  std::set<std::string> failures;
  for (const icp::Member& member : placement.members) {
    if (member.id == placement.self) continue;
    const Route route = placement.route_to(member, PeerRequestKind::fetch, 0);
    Result<Purged> purged = error("that takes --key-file or --peer-key-file");
    if (!keys.empty()) purged = co_await send_order(upstream, route, order.seal(keys.front(), WallClock::now()));
    if (purged) all.add(std::move(*purged));
    if (!purged) failures.insert(fmt::format("{} ({})", route.proxy, purged.error().message));
  }
  if (!failures.empty())
    all.failure =
        failure(fmt::format("this cache is purged, but not these members of its mesh: {}", fmt::join(failures, ", ")));
  co_return all;
}

}  // namespace translucent::cache
