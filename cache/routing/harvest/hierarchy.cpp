#include "cache/routing/harvest/hierarchy.h"

#include "cache/net/datagrams.h"
#include "cache/routing/dial_order.h"
#include "common/daemon/log.h"

namespace translucent::cache {
namespace {

constexpr std::uint16_t echo_port = 7;
constexpr Duration probe_interval = 1s;
constexpr Duration unreachable_origin_interval = 1min;

icp::Opcode question_for(const Peer& peer) {
  return peer.icp_port == echo_port ? icp::Opcode::dumb_echo : icp::Opcode::query;
}

}  // namespace

void Hierarchy::start() {
  spawn(executor_, probe_dead_peers());
}

Task<std::optional<Hierarchy::Located>> Hierarchy::locate(Peer peer) {
  std::unique_lock lock{table_.mutex};
  const bool is_known = table_.peers[peer.http].address.has_value();
  lock.unlock();
  // Where its name last led will do while DNS is slow.
  auto lookup = is_known ? resolver_.resolve_briefly(peer.http.host)
                         : resolver_.resolve(peer.http.host, Clock::now() + routing_.connect_timeout);
  const auto found = co_await std::move(lookup);
  const auto addresses = found ? dial_order(*found, peer.http.port, dead_addresses_, Clock::now()) : Addresses{};

  lock.lock();
  PeerHealth& health = table_.peers[peer.http];
  const bool stays = !health.is_dead() && std::ranges::count(addresses, health.address) > 0;
  if (found && !stays) health.address = addresses.front();
  if (health.address) co_return Located{peer, {*health.address, peer.http.port}, health, addresses};

  if (!health.is_dead()) log::warning("cannot resolve the peer {}: {}", peer.http.host, found.error().message);
  health.note_failure();
  co_return std::nullopt;
}

Task<std::vector<Hierarchy::Located>> Hierarchy::usable_peers(const Miss& miss) {
  std::vector<Peer> peers = settings().peers_for(miss.url.host);
  std::unique_lock lock{table_.mutex};
  std::erase_if(peers, [&](const Peer& peer) {
    const PeerHealth& health = table_.peers[peer.http];
    if (!health.is_usable() || (!peer.is_parent && !miss.accepts_copy)) return true;
    return health.address &&
           table_.unreachable_origins.has({{*health.address, peer.http.port}, miss.url.host}, Clock::now());
  });
  lock.unlock();

  std::vector<Located> usable;
  for (const Peer& peer : peers) {
    auto located = co_await locate(peer);
    if (located && miss.url.secure) located->transit = links_.transit_to(located->http, peer.http.host);
    if (located && miss.is_public && located->transit == HttpsTransit::none) located->transit = HttpsTransit::clear;
    if (located) usable.push_back(std::move(*located));
  }
  co_return usable;
}

PeerSelection Hierarchy::ask(const IcpClient::Query& plain, const IcpClient::Query* sealed,
                             std::span<const Located> peers, const Miss& miss) const {
  std::map<const IcpClient::Query*, bool> has_asked_group;
  const auto reaches = [&](const Located& asked, const Endpoint& icp) {
    const IcpClient::Query* const query = asked.transit == HttpsTransit::clear ? &plain : sealed;
    if (!asked.peer.is_in_group) return query->send(icp, question_for(asked.peer));
    if (has_asked_group.contains(query)) return has_asked_group[query];
    // Through the interface that leads to its members, since there may be no route for groups.
    const auto toward = connect_udp(executor_, icp);
    return has_asked_group[query] =
               toward && query->send(icp_group_.value(), icp::Opcode::query, toward->local().address);
  };

  std::vector<PeerSelection::Candidate> candidates;
  for (const Located& asked : peers) {
    const Endpoint icp{asked.http.address, asked.peer.icp_port};
    candidates.push_back({asked.http, icp.port != 0 && reaches(asked, icp) ? std::optional{icp} : std::nullopt,
                          asked.peer.is_parent, asked.health.round_trip()});
  }
  std::optional<Endpoint> echo;
  // The echo would show an https URL to everyone on the way.
  if (settings().echoes_origin && !settings().is_never_direct && !miss.url.secure && !miss.origin_addresses.empty()) {
    echo = {miss.origin_addresses.front(), echo_port};
    plain.send(*echo, icp::Opcode::source_echo);
  }
  return {std::move(candidates), echo};
}

Task<std::vector<Route>> Hierarchy::routes_for(const Miss& miss) {
  if (settings().peers.empty()) co_return std::vector<Route>{};
  std::vector<Located> peers = co_await usable_peers(miss);
  // These are not asked, and no request takes their routes. A preview shows that they are passed over.
  std::vector<Route> passed_over;
  for (const Located& one : peers) {
    if (one.transit != HttpsTransit::none) continue;
    const auto [by, kind] = one.peer.is_parent ? std::pair{way::parent, PeerRequestKind::fetch}
                                               : std::pair{way::sibling_hit, PeerRequestKind::only_if_cached};
    passed_over.push_back({by, one.http, miss.intercepts + 1, {}, kind});
  }
  // A reload may have taken the keys away meanwhile.
  std::erase_if(peers, [&](const Located& one) {
    return one.transit == HttpsTransit::none || (one.transit == HttpsTransit::keyed_link && !routing_.peer_keys);
  });
  if (peers.empty()) co_return passed_over;

  const auto waiter = Waiter::make(executor_);
  IcpClient::Query plain{icp_client_, miss.url.to_string(), waiter};
  std::optional<IcpClient::Query> sealed;
  if (miss.url.secure && routing_.peer_keys)
    sealed.emplace(icp_client_, routing_.peer_keys->seal(miss.url.to_string()), waiter);
  PeerSelection selection = ask(plain, sealed ? &*sealed : nullptr, peers, miss);
  Duration timeout{};
  for (const Located& asked : peers) {
    timeout = std::max(timeout, asked.peer.icp_port == 0 ? 0s : asked.health.timeout());
  }
  const Instant deadline = Clock::now() + settings().fixed_timeout.value_or(timeout);

  while (!selection.is_decided() && Clock::now() < deadline) {
    co_await waiter->wait(deadline);
    std::vector<IcpClient::PeerReply> replies = plain.take();
    if (sealed) std::ranges::copy(sealed->take(), std::back_inserter(replies));
    for (const IcpClient::PeerReply& heard : replies) {
      const PeerSelection::Candidate* candidate = selection.receive(heard.source, heard.opcode);
      if (candidate != nullptr) {
        note(candidate->http, [&](PeerHealth& health) { health.note_reply(heard.opcode, heard.round_trip); });
      }
    }
  }
  for (const PeerSelection::Candidate& candidate : selection.candidates()) {
    if (!selection.is_decided() && candidate.icp && !candidate.reply) note(candidate.http, &PeerHealth::note_silence);
  }
  std::vector<Route> routes = selection.routes(miss.intercepts);
  for (Route& route : routes) {
    const Peer& peer = std::ranges::find(peers, route.proxy, &Located::http)->peer;
    route.name = peer.http.host;
    route.login = peer.login;
  }
  routes.insert(routes.end(), passed_over.begin(), passed_over.end());
  co_return routes;
}

bool Hierarchy::forbids_direct(const http::Url& url) const {
  return settings().is_never_direct && !settings().is_on_stop_list(url);
}

// Dead parents and other addresses too, and last: there may be no other way.
Task<std::vector<Route>> Hierarchy::gateways_to(const http::Url& url, unsigned intercepts) {
  std::vector<Route> routes;
  if (settings().is_on_stop_list(url)) co_return routes;
  const std::vector<Peer> peers = settings().peers_for(url.host);
  std::size_t usable = 0;
  for (const Peer& peer : peers) {
    if (!peer.is_parent) continue;
    const auto parent = co_await locate(peer);
    if (!parent) continue;
    Route route{.way = way::parent,
                .proxy = parent->http,
                .intercepts = intercepts + 1,
                .round_trip = parent->health.round_trip(),
                .kind = PeerRequestKind::fetch,
                .name = peer.http.host,
                .login = peer.login};
    routes.insert(parent->health.is_usable() ? routes.begin() + usable++ : routes.end(), route);
    for (const IpAddress& address : parent->addresses) {
      route.proxy.address = address;
      if (address != parent->http.address) routes.push_back(route);
    }
  }
  co_return routes;
}

void Hierarchy::report_failure(const Route& route) {
  dead_addresses_.add(route.proxy, Clock::now());
  note(route.proxy, &PeerHealth::note_failure);
}

void Hierarchy::report_cannot_reach_origin(const Route& route, const Miss& miss) {
  table_.unreachable_origins.add({route.proxy, miss.url.host}, Clock::now() + unreachable_origin_interval);
}

void Hierarchy::note(const Endpoint& http, const std::function<void(PeerHealth&)>& change) const {
  const std::scoped_lock lock{table_.mutex};
  for (auto& [name, health] : table_.peers) {
    if (health.address != http.address || name.port != http.port) continue;
    const bool was_usable = health.is_usable();
    change(health);
    if (was_usable == health.is_usable()) continue;
    if (health.is_denying()) {
      log::warning("peer {} denies nearly every query, and gets no more until a reload; check its access list",
                   name.to_string());
    } else if (health.is_dead()) {
      log::warning("peer {} is dead: it does not answer ICP or HTTP", name.to_string());
    } else {
      log::info("peer {} is back", name.to_string());
    }
  }
}

Task<> Hierarchy::probe_dead_peers() {
  const auto pause = Waiter::make(executor_);
  for (;;) {
    co_await pause->wait(Clock::now() + probe_interval);
    for (const Peer& peer : settings().peers) {
      std::unique_lock lock{table_.mutex};
      const bool is_dead = table_.peers[peer.http].is_dead();
      lock.unlock();
      if (is_dead && being_probed_.insert(peer.http).second) spawn(executor_, probe(peer));
    }
  }
}

// It has to answer on both ports.
Task<> Hierarchy::probe(Peer peer) {
  const auto located = co_await locate(peer);
  bool is_alive = located.has_value();
  if (is_alive && peer.icp_port != 0) {
    const auto waiter = Waiter::make(executor_);
    IcpClient::Query query{icp_client_, std::string{icp::probe_url}, waiter};
    query.send({located->http.address, peer.icp_port}, question_for(peer));
    is_alive = co_await waiter->wait(Clock::now() + probe_interval - 50ms);
  }
  if (is_alive) {
    const Route route{.proxy = located->http, .round_trip = located->health.round_trip()};
    is_alive = co_await monitor_.is_alive(route);
  }
  if (is_alive) {
    dead_addresses_.remove(located->http);
    note(located->http, &PeerHealth::revive);
  } else if (located) {
    // The next probe tries another of its addresses. When all have failed, it starts over.
    if (dead_addresses_.has(located->http, Clock::now())) {
      for (const IpAddress& address : located->addresses) dead_addresses_.remove({address, peer.http.port});
    }
    dead_addresses_.add(located->http, Clock::now());
  }
  being_probed_.erase(peer.http);
}

}  // namespace translucent::cache
