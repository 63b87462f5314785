#include "cache/routing/mesh/mesh.h"

#include "cache/net/waiter.h"
#include "cache/routing/translucent/exchange.h"
#include "cache/routing/translucent/question.h"

namespace translucent::cache {

Task<std::vector<Route>> Mesh::routes_for(const Miss& miss) {
  if (!is_joined()) co_return std::vector<Route>{};
  const Placement placement = co_await place(miss);
  co_return routes_within(placement, miss, std::bind_front(&Mesh::is_usable, this));
}

bool Mesh::is_usable(const Route& route) {
  return !monitor_.is_down(route.proxy) && !state_.backoff.has(route.proxy, Clock::now());
}

bool Mesh::is_joined() {
  if (!settings().follows_agent) return !settings().members.empty();
  const std::scoped_lock lock{state_.mutex};
  return state_.hub.has_hint(Clock::now());
}

Task<Placement> Mesh::place(const Miss& miss, Duration patience) {
  if (!is_joined() || !settings().follows_agent) co_return place_at_once(&miss);
  const std::string& origin = miss.destination().host;
  std::shared_ptr<Waiter> waiter;
  std::unique_lock lock{state_.mutex};
  const HubTable::Decision decision = state_.hub.consult(origin, Clock::now());
  const Instant deadline =
      decision.asking_since.value_or(Instant{}) + std::min(patience, time_for_members(settings_.discovery));
  if (Clock::now() < deadline && decision.asking_since) state_.waiting[origin].add(waiter = Waiter::make(executor_));
  lock.unlock();
  if (decision.ask) spawn(executor_, ask_agent(origin, addresses_to_ask(miss.destination_addresses())));
  if (waiter) co_await waiter->wait(deadline);
  co_return place_at_once(&miss);
}

Task<Placement> Mesh::members_to_purge(std::optional<http::Url> url) {
  if (settings().is_by_site) co_return Placement{};
  if (url) {
    const Miss miss{*url};
    Placement placement = co_await place(miss);
    if (!placement.members.empty()) co_return placement;
  }
  // If the agent's list has changed, it is asked for toward the origin that last gave it.
  std::unique_lock lock{state_.mutex};
  const http::Url latest{.host = state_.hub.latest_origin()};
  lock.unlock();
  const Miss miss{latest};
  if (!latest.host.empty()) std::ignore = co_await place(miss);
  lock.lock();
  co_return state_.members_to_purge();
}

Placement Mesh::place_at_once(const Miss* miss) {
  if (!is_joined() || (miss != nullptr && settings().private_sites.has_host(miss->url.host))) return {};
  std::unique_lock lock{state_.mutex};
  Placement placement = state_.placement_of(miss != nullptr ? &miss->destination().host : nullptr);
  if (miss == nullptr) return placement;
  const std::vector<Endpoint> chosen = state_.table.chosen_for(miss->url.host, Clock::now());
  lock.unlock();
  placement.members = ranked(std::move(placement.members), placement.is_by_site ? miss->url.host : miss->store_key());
  placement.choose(chosen);
  return placement;
}

Task<> Mesh::ask_agent(std::string origin, std::vector<IpAddress> addresses) {
  if (addresses.empty()) {
    const auto found = co_await resolver_.resolve_while_dns_answers(origin);
    if (found) addresses = addresses_to_ask(*found);
  }
  std::optional<HubTable::List> answer;
  // This host, or the path with the agent on it, may have only the second family.
  for (const IpAddress& address : addresses) {
    auto list = co_await ask_toward(address);
    if (list) answer = std::move(list);
    if (answer && !answer->members.empty()) break;
  }
  const std::scoped_lock lock{state_.mutex};
  const auto earlier = state_.hub.latest();
  state_.hub.learn(origin, std::move(answer), Clock::now());
  if (state_.hub.latest() != earlier && (!earlier || settings().has_offers())) state_.announcer->wake();
  if (auto waiting = state_.waiting.extract(origin)) waiting.mapped().wake_all();
}

Task<std::optional<HubTable::List>> Mesh::ask_toward(IpAddress origin) {
  icp::Query query{.header = {.options = icp::option_members}, .url = icp::members_url};
  ByteWriter{query.requester}.number(settings().tag());
  Result<MemberList, Ignored> list;
  const auto read = [&](Bytes datagram) {
    list = read_member_list(datagram, query, settings_.discovery);
    if (!list && list.error() == Ignored::untrusted_next_hop) {
      state_.distrust_log.warning("forming no mesh with caches outside --trust-next-hop; if they are yours, add them");
    }
    return static_cast<bool>(list);
  };
  Question question{executor_};
  const Endpoint toward{origin, icp::default_port};
  const ErrorCode failure = co_await question.ask(toward, query, time_for_members(settings_.discovery) + 1s, read);
  // The request has got all the way, so no agent is on that route.
  if (failure == asio::error::connection_refused) co_return HubTable::List{};
  if (failure) co_return std::nullopt;
  co_return HubTable::List{list->members, find_self(list->members), list->version,
                           settings_.discovery.keyring.has_value()};
}

std::optional<std::uint32_t> Mesh::find_self(const Members& members) {
  for (const InterfaceAddress& own : own_addresses()) {
    const Endpoint http{own.address, ports_.http_port_on(own.address).value_or(0)};
    const auto found = std::ranges::find_if(members, [&](const icp::Member& member) { return is_at(member, http); });
    if (found != members.end()) return found->id;
  }
  return std::nullopt;
}

// Anyone may send a probe, so the kernel is not asked for each.
const std::vector<InterfaceAddress>& Mesh::own_addresses() {
  if (Clock::now() >= own_addresses_expiry_) {
    own_addresses_ = interface_addresses();
    own_addresses_expiry_ = Clock::now() + 400ms;
  }
  return own_addresses_;
}

void Mesh::note_probe(const IpAddress& router, std::optional<std::uint32_t> list_version) {
  if (!settings().follows_agent) return;
  const std::scoped_lock lock{state_.mutex};
  const bool had_hint = state_.hub.has_hint(Clock::now());
  if (state_.hub.note_probe(router, list_version, Clock::now())) ++state_.changes;
  if (!had_hint && list_version) state_.announcer->wake();
  // So that its status, and a purge, need not wait for a miss.
  const std::string& origin = state_.hub.latest_origin();
  if (list_version && !origin.empty() && state_.hub.asks_for_news(origin, Clock::now()))
    spawn(executor_, ask_agent(origin, {}));
}

void Mesh::note_hint() {
  if (!settings().follows_agent) return;
  const std::scoped_lock lock{state_.mutex};
  state_.hub.note_hint(Clock::now());
}

icp::Identity Mesh::identity_at(const IpAddress& asked) {
  const auto http_port = ports_.http_port_on(asked);
  icp::Identity identity{state_.instance, settings().follows_agent && http_port ? settings().tag() : 0,
                         http_port.value_or(0)};
  const auto& addresses = own_addresses();
  const auto home = std::ranges::find(addresses, asked, &InterfaceAddress::address);
  std::optional<IpAddress> lowest;
  for (const auto& [interface, address] : addresses) {
    const bool is_beside = home != addresses.end() && interface == home->interface_index && address.is_routed();
    if (is_beside && address.is_v4() != asked.is_v4() && ports_.http_port_on(address) == http_port)
      lowest = std::min(address, lowest.value_or(address));
  }
  if (lowest) identity.other_address = lowest->v6();
  return identity;
}

}  // namespace translucent::cache
