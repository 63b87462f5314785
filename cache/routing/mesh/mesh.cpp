#include "cache/routing/mesh/mesh.h"

#include <fcntl.h>

#include <set>

#include "cache/net/datagrams.h"
#include "common/error.h"

namespace translucent::cache {

using Hearing = MeshTable::Hearing;

namespace {

/// Those of `earlier` who are members no more.
std::vector<Endpoint> gone_from(const MeshTable& table, std::vector<Endpoint> earlier) {
  const std::vector<Endpoint> present = table.members();
  std::erase_if(earlier, [&](const Endpoint& member) { return std::ranges::count(present, member) > 0; });
  return earlier;
}

}  // namespace

void Mesh::start() {
  if (!worker_.config.mesh.members.empty()) {
    if (const auto opened = open_port(); !opened) fail("{}", opened.error().message);
  }
  spawn(worker_.executor, keep_announcing());
}

Task<std::vector<Route>> Mesh::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const MeshSettings& settings = worker_.config.mesh;
  if (settings.members.empty() || settings.private_sites.has_host(miss.url.host)) co_return routes;

  const std::scoped_lock lock{state_.mutex};
  const auto owner = state_.table.route(miss.url.host, Clock::now());
  // Tables differ for a moment after every change, and a request must not go round between them.
  if (owner && !miss.is_from_mesh && !state_.backoff.has(*owner, Clock::now())) {
    routes.push_back({way::mesh, *owner, miss.intercepts + 1, {}, Errand::fetch_for_mesh});
  }
  co_return routes;
}

Result<> Mesh::open_port() {
  if (port_) return {};
  auto opened = UdpPort::open(worker_.config.fixed.mesh_port, "--mesh-port");
  if (!opened) return opened.error();
  port_ = std::move(*opened);
  spawn(worker_.executor, listen());
  return {};
}

Task<> Mesh::listen() {
  Socket watched{worker_.executor,
                 Descriptor{checked(fcntl(port_->descriptor(), F_DUPFD_CLOEXEC, 0), "watch the mesh's port")}};
  for (;;) {
    if (const ErrorCode failure = co_await watched.wait(Readiness::readable)) co_return;
    port_->receive(std::bind_front(&Mesh::hear, this));
  }
}

void Mesh::hear(const Endpoint& source, Bytes datagram) {
  if (!worker_.config.discovery.keyring) return;
  const auto message = MeshMessage::parse(datagram, *worker_.config.discovery.keyring);
  // That member has yet to learn its own address. To this one, the name would mean this host.
  if (message && message->sender.address.is_loopback() && !source.address.is_loopback()) return;
  Hearing hearing =
      !message && message.error() == MeshMessage::Refusal::wrong_key ? Hearing::wrong_key : Hearing::malformed;
  bool has_left = false;
  if (message) {
    const std::scoped_lock lock{state_.mutex};
    const std::vector<Endpoint> earlier = message->is_leaving ? state_.table.members() : std::vector<Endpoint>{};
    hearing = state_.table.hear(*message, Clock::now());
    has_left = !gone_from(state_.table, earlier).empty();
  }
  if (has_left) log::info("{} has left the mesh", message->sender.address);
  state_.hearings.count(hearing);
  if (hearing == Hearing::wrong_key) {
    refusal_log_.warning("ignoring {} in the mesh: it signs with another key", source.address);
  }
  if (hearing == Hearing::too_many) refusal_log_.warning("ignoring {}: the mesh is full", source.address);
  if (hearing != Hearing::new_member) return;
  log::info("{} has joined the mesh", message->sender.address);
  if (!worker_.is_stopping) announce(false);  // So that it need not wait to fill its table.
}

Task<> Mesh::keep_announcing() {
  const auto pause = Waiter::make(worker_.executor);
  for (;;) {
    const Result<> joined = co_await join();
    if (worker_.is_stopping) co_return;
    drop_the_silent();
    if (!joined) join_log_.warning("cannot join the mesh: {}", joined.error().message);
    announce(false);
    co_await pause->wait(Clock::now() + MeshTable::announce_interval);
  }
}

// Each time anew, since names, routes and the configuration may all change.
Task<Result<>> Mesh::join() {
  const MeshSettings settings = worker_.config.mesh;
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
    const auto addresses = co_await worker_.resolver.resolve_briefly(member.host);
    if (addresses) seeds.push_back({addresses->front(), member.port});
  }
  if (seeds.empty()) seeds = seeds_;
  const std::optional<IpAddress> own = own_address(seeds);
  if (!own) co_return error("no --mesh member can be resolved and reached");
  const auto http_port = worker_.config.fixed.http_port_on(*own);
  if (!http_port) co_return error("this cache serves no HTTP on {}, where members would look for it", *own);

  seeds_ = std::move(seeds);
  const std::scoped_lock lock{state_.mutex};
  state_.table.join({{*own, worker_.config.fixed.mesh_port}, *http_port, settings.preferred, settings.is_default},
                    Clock::now());
  co_return Result<>{};
}

void Mesh::drop_the_silent() {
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
  std::ranges::copy(state_.table.acquaintances(), std::back_inserter(others));
  std::optional<IpAddress> own;
  for (const Endpoint& other : others) {
    if (const auto toward = connect_udp(worker_.executor, other)) own = toward->local().address;
    if (own && !own->is_loopback()) break;
  }
  return own;
}

void Mesh::announce(bool is_leaving) {
  std::unique_lock lock{state_.mutex};
  if (!state_.table.has_joined() || !worker_.config.discovery.keyring) return;
  MeshMessage message = state_.table.announcement();
  const auto acquaintances = state_.table.acquaintances();
  lock.unlock();

  // It rises across restarts with nothing on disk.
  message.sequence = std::max<std::uint64_t>(sequence_, WallClock::now().time_since_epoch() / 1us);
  message.is_leaving = is_leaving;
  const auto datagrams = message.encode(*worker_.config.discovery.keyring);
  sequence_ = message.sequence + datagrams.size();
  std::set<Endpoint> audience{seeds_.begin(), seeds_.end()};
  audience.insert(acquaintances.begin(), acquaintances.end());
  audience.erase(message.sender);
  for (const Endpoint& member : audience) {
    for (const auto& datagram : datagrams) port_->send(member, datagram);
  }
}

}  // namespace translucent::cache
