#include "cache/routing/mesh/announcements.h"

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

void MeshAnnouncements::start() {
  if (!settings_.mesh.members.empty()) {
    if (const auto opened = open_port(); !opened) fail("{}", opened.error().message);
  }
  spawn(executor_, keep_announcing());
}

Result<> MeshAnnouncements::open_port() {
  if (port_) return {};
  auto opened = UdpPort::open(ports_.mesh_port, "--mesh-port");
  if (!opened) return opened.error();
  port_ = std::move(*opened);
  spawn(executor_, listen());
  return {};
}

Task<> MeshAnnouncements::listen() {
  Socket watched{executor_,
                 Descriptor{checked(fcntl(port_->descriptor(), F_DUPFD_CLOEXEC, 0), "watch the mesh's port")}};
  for (;;) {
    if (const ErrorCode failure = co_await watched.wait(Readiness::readable)) co_return;
    port_->receive(std::bind_front(&MeshAnnouncements::receive, this));
  }
}

void MeshAnnouncements::receive(const Endpoint& source, Bytes datagram) {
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
  if (has_left || result == MessageResult::new_member) ++state_.changes;
  state_.results.count(result);
  if (result == MessageResult::wrong_key) {
    refusal_log_.warning("ignoring {} in the mesh: it signs with another key", source.address);
  }
  if (result == MessageResult::too_many) refusal_log_.warning("ignoring {}: the mesh is full", source.address);
  if (result != MessageResult::new_member) return;
  log::info("{} has joined the mesh", message->sender.address);
  if (!has_left_) announce(false);  // So that it need not wait to fill its table.
}

Task<> MeshAnnouncements::keep_announcing() {
  const auto pause = Waiter::make(executor_);
  std::unique_lock lock{state_.mutex};
  state_.announcer = pause;
  lock.unlock();
  for (;;) {
    const Result<> joined = co_await join();
    if (has_left_) co_return;
    drop_silent_members();
    if (!joined) {
      join_log_.warning("{}: {}",
                        settings_.mesh.follows_agent ? "members' --mesh-prefer and --mesh-default are not heard"
                                                     : "cannot join the mesh",
                        joined.error().message);
    }
    announce(false);
    co_await pause->wait(Clock::now() + MeshTable::announce_interval);
  }
}

// Each time anew, since names, routes and the configuration may all change.
Task<Result<>> MeshAnnouncements::join() {
  const MeshSettings settings = settings_.mesh;
  leave_if_moved(settings);
  if (settings.members.empty() && !is_in_hub()) {
    announce(true);
    const std::scoped_lock lock{state_.mutex};
    state_.table.reset();
    co_return Result<>{};
  }
  if (auto opened = open_port(); !opened) co_return opened;

  std::vector<Endpoint> seeds = co_await locate_seeds(settings);
  if (seeds.empty() && !settings.follows_agent) seeds = seeds_;
  const bool only_listens = settings.follows_agent && seeds.empty();
  const std::optional<IpAddress> own = only_listens ? IpAddress{} : own_address(seeds);
  if (!own) co_return error("no member can be resolved and reached");
  const auto http_port = only_listens ? std::optional<std::uint16_t>{0} : ports_.http_port_on(*own);
  if (!http_port) co_return error("this cache serves no HTTP on {}, where members would look for it", *own);

  if (only_listens) announce(true);
  seeds_ = std::move(seeds);
  const std::scoped_lock lock{state_.mutex};
  state_.table.set_seeds(seeds_);
  state_.table.join({{*own, ports_.mesh_port},
                     *http_port,
                     settings.preferred,
                     settings.is_default,
                     !settings.is_by_site,
                     settings.tag()},
                    Clock::now());
  co_return Result<>{};
}

// If the new members turn out to be of the same mesh, they vouch for the others at once.
void MeshAnnouncements::leave_if_moved(const MeshSettings& settings) {
  const MeshSettings earlier = std::exchange(joined_with_, settings);
  const auto is_kept = [&](const HostPort& member) { return std::ranges::count(settings.members, member) > 0; };
  if (earlier.tag() == settings.tag() && std::ranges::all_of(earlier.members, is_kept)) return;
  announce(true);
  seeds_.clear();
  const std::scoped_lock lock{state_.mutex};
  if (earlier.tag() == settings.tag()) return state_.table.leave_others();
  state_.table.reset();
}

bool MeshAnnouncements::is_in_hub() {
  const std::scoped_lock lock{state_.mutex};
  return settings_.mesh.follows_agent && settings_.keyring() && state_.hub.has_hint(Clock::now());
}

Task<std::vector<Endpoint>> MeshAnnouncements::locate_seeds(MeshSettings settings) {
  std::vector<Endpoint> seeds;
  for (const HostPort& member : settings.members) {
    // Members that hear nothing from this one take it for dead.
    const auto addresses = co_await resolver_.resolve_briefly(member.host);
    for (const IpAddress& address : addresses ? *addresses : Addresses{}) seeds.push_back({address, member.port});
  }
  const std::scoped_lock lock{state_.mutex};
  if (const auto hub = state_.hub.latest();
      hub && settings.follows_agent && (settings.has_offers() || settings.is_by_site)) {
    for (const icp::Member& member : hub->members) seeds.push_back({http_of(member, true).address, ports_.mesh_port});
  }
  co_return seeds;
}

void MeshAnnouncements::drop_silent_members() {
  std::unique_lock lock{state_.mutex};
  const std::vector<Endpoint> earlier = state_.table.members();
  state_.table.expire(Clock::now());
  const std::vector<Endpoint> silent = gone_from(state_.table, earlier);
  lock.unlock();
  state_.changes += silent.size();
  for (const Endpoint& member : silent) log::warning("{} has dropped out of the mesh: it is silent", member.address);
}

// A host's own name often leads to loopback, so those who have made themselves known count too.
std::optional<IpAddress> MeshAnnouncements::own_address(std::vector<Endpoint> others) {
  const std::scoped_lock lock{state_.mutex};
  std::ranges::copy(state_.table.known_members(), std::back_inserter(others));
  std::optional<IpAddress> own;
  for (const Endpoint& other : others) {
    if (const auto toward = connect_udp(executor_, other)) own = toward->local().address;
    if (own && !own->is_loopback()) break;
  }
  return own;
}

void MeshAnnouncements::announce(bool is_leaving) {
  std::unique_lock lock{state_.mutex};
  if (!state_.table.has_joined() || !settings_.keyring() || seeds_.empty()) return;
  MeshMessage message = state_.table.announcement();
  std::vector<Endpoint> heard_of = state_.table.known_members();
  lock.unlock();
  std::erase_if(heard_of, [&](const Endpoint& member) { return std::ranges::count(seeds_, member) > 0; });

  message.is_leaving = is_leaving;
  // The seeds come first, so that they vouch for this member before the others hear from it.
  for (const std::vector<Endpoint>* audience : {&seeds_, &heard_of}) {
    // It rises across restarts with nothing on disk.
    message.sequence = std::max<std::uint64_t>(sequence_, WallClock::now().time_since_epoch() / 1us);
    message.is_to_hearsay = audience == &heard_of;
    const auto datagrams = message.encode(*settings_.keyring());
    sequence_ = message.sequence + datagrams.size();
    for (const Endpoint& member : *audience) {
      if (member == message.sender) continue;
      for (const auto& datagram : datagrams) port_->send(member, datagram);
    }
  }
}

}  // namespace translucent::cache
