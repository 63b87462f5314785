#include "cache/routing/mesh/mesh.h"

#include <fcntl.h>

#include <set>

#include "cache/net/datagrams.h"
#include "cache/net/waiter.h"
#include "common/error.h"

namespace translucent::cache {

using MessageResult = MeshTable::MessageResult;

namespace {

/// Those of `earlier` who are members no more.
std::vector<Endpoint> gone_from(const MeshTable& table, std::vector<Endpoint> earlier) {
  const std::vector<Endpoint> present = table.members();
  std::erase_if(earlier, [&](const Endpoint& member) { return std::ranges::count(present, member) > 0; });
  return earlier;
}

}  // namespace

void Mesh::start() {
  if (!settings_.mesh.members.empty()) {
    if (const auto opened = open_port(); !opened) fail("{}", opened.error().message);
  }
  spawn(executor_, keep_announcing());
}

Task<std::vector<Route>> Mesh::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const MeshSettings& settings = settings_.mesh;
  if (settings.members.empty() || settings.private_sites.has_host(miss.url.host)) co_return routes;

  const std::scoped_lock lock{state_.mutex};
  const auto owner = state_.table.route(miss.url.host, Clock::now());
  // Tables differ for a moment after every change, and a request must not go round between them.
  if (owner && !miss.is_from_mesh && !state_.backoff.has(*owner, Clock::now())) {
    routes.push_back({way::mesh, *owner, miss.intercepts + 1, {}, PeerRequestKind::fetch_for_mesh});
  }
  co_return routes;
}

Result<> Mesh::open_port() {
  if (port_) return {};
  auto opened = UdpPort::open(ports_.mesh_port, "--mesh-port");
  if (!opened) return opened.error();
  port_ = std::move(*opened);
  spawn(executor_, listen());
  return {};
}

Task<> Mesh::listen() {
  Socket watched{executor_,
                 Descriptor{checked(fcntl(port_->descriptor(), F_DUPFD_CLOEXEC, 0), "watch the mesh's port")}};
  for (;;) {
    if (const ErrorCode failure = co_await watched.wait(Readiness::readable)) co_return;
    port_->receive(std::bind_front(&Mesh::receive, this));
  }
}

void Mesh::receive(const Endpoint& source, Bytes datagram) {
  if (!settings_.keyring()) return;
  const auto message = MeshMessage::parse(datagram, *settings_.keyring());
  // That member has yet to learn its own address. To this one, the name would mean this host.
  if (message && message->sender.address.is_loopback() && !source.address.is_loopback()) return;
  MessageResult result = !message && message.error() == MeshMessage::Refusal::wrong_key ? MessageResult::wrong_key
                                                                                        : MessageResult::malformed;
  bool has_left = false;
  if (message) {
    const std::scoped_lock lock{state_.mutex};
    const std::vector<Endpoint> earlier = message->is_leaving ? state_.table.members() : std::vector<Endpoint>{};
    result = state_.table.receive(*message, Clock::now());
    has_left = !gone_from(state_.table, earlier).empty();
  }
  if (has_left) log::info("{} has left the mesh", message->sender.address);
  state_.results.count(result);
  if (result == MessageResult::wrong_key) {
    refusal_log_.warning("ignoring {} in the mesh: it signs with another key", source.address);
  }
  if (result == MessageResult::too_many) refusal_log_.warning("ignoring {}: the mesh is full", source.address);
  if (result != MessageResult::new_member) return;
  log::info("{} has joined the mesh", message->sender.address);
  if (!has_left_) announce(false);  // So that it need not wait to fill its table.
}

Task<> Mesh::keep_announcing() {
  const auto pause = Waiter::make(executor_);
  for (;;) {
    const Result<> joined = co_await join();
    if (has_left_) co_return;
    drop_silent_members();
    if (!joined) join_log_.warning("cannot join the mesh: {}", joined.error().message);
    announce(false);
    co_await pause->wait(Clock::now() + MeshTable::announce_interval);
  }
}

// Each time anew, since names, routes and the configuration may all change.
Task<Result<>> Mesh::join() {
  const MeshSettings settings = settings_.mesh;
  if (settings.members.empty()) {
    announce(true);
    const std::scoped_lock lock{state_.mutex};
    state_.table.reset();
    co_return Result<>{};
  }
  if (auto opened = open_port(); !opened) co_return opened;

  std::vector<Endpoint> seeds;
  for (const HostPort& member : settings.members) {
    // Members that hear nothing from this one take it for dead.
    const auto addresses = co_await resolver_.resolve_briefly(member.host);
    if (addresses) seeds.push_back({addresses->front(), member.port});
  }
  if (seeds.empty()) seeds = seeds_;
  const std::optional<IpAddress> own = own_address(seeds);
  if (!own) co_return error("no --mesh member can be resolved and reached");
  const auto http_port = ports_.http_port_on(*own);
  if (!http_port) co_return error("this cache serves no HTTP on {}, where members would look for it", *own);

  seeds_ = std::move(seeds);
  const std::scoped_lock lock{state_.mutex};
  state_.table.join({{*own, ports_.mesh_port}, *http_port, settings.preferred, settings.is_default}, Clock::now());
  co_return Result<>{};
}

void Mesh::drop_silent_members() {
  std::unique_lock lock{state_.mutex};
  const std::vector<Endpoint> earlier = state_.table.members();
  state_.table.expire(Clock::now());
  const std::vector<Endpoint> silent = gone_from(state_.table, earlier);
  lock.unlock();
  for (const Endpoint& member : silent) log::warning("{} has dropped out of the mesh: it is silent", member.address);
}

// A host's own name often leads to loopback, so those who have made themselves known count too.
std::optional<IpAddress> Mesh::own_address(std::vector<Endpoint> others) {
  const std::scoped_lock lock{state_.mutex};
  std::ranges::copy(state_.table.known_members(), std::back_inserter(others));
  std::optional<IpAddress> own;
  for (const Endpoint& other : others) {
    if (const auto toward = connect_udp(executor_, other)) own = toward->local().address;
    if (own && !own->is_loopback()) break;
  }
  return own;
}

void Mesh::announce(bool is_leaving) {
  std::unique_lock lock{state_.mutex};
  if (!state_.table.has_joined() || !settings_.keyring()) return;
  MeshMessage message = state_.table.announcement();
  const auto known_members = state_.table.known_members();
  lock.unlock();

  // It rises across restarts with nothing on disk.
  message.sequence = std::max<std::uint64_t>(sequence_, WallClock::now().time_since_epoch() / 1us);
  message.is_leaving = is_leaving;
  const auto datagrams = message.encode(*settings_.keyring());
  sequence_ = message.sequence + datagrams.size();
  std::set<Endpoint> audience{seeds_.begin(), seeds_.end()};
  audience.insert(known_members.begin(), known_members.end());
  audience.erase(message.sender);
  for (const Endpoint& member : audience) {
    for (const auto& datagram : datagrams) port_->send(member, datagram);
  }
}

}  // namespace translucent::cache
