#include "cache/peering/announcer.h"

#include "cache/net/datagrams.h"
#include "common/error.h"
#include "common/net/interfaces.h"

namespace translucent::cache {
namespace {

/// It rises across restarts with nothing on disk, and lasts until 2058.
std::uint32_t quarter_seconds_since_2024() {
  using namespace std::chrono;
  return std::max<Duration>(WallClock::now() - sys_days{2024y / 1 / 1}, 0s) / 250ms;
}

/// Those from which this cache's own queries may leave too. If there are many, those on the same interface count first.
std::vector<IpAddress> addresses_beside(const IpAddress& own) {
  auto all = interface_addresses();
  const auto found = std::ranges::find(all, own, &InterfaceAddress::address);
  const unsigned home = found == all.end() ? 0 : found->interface_index;
  std::ranges::stable_sort(all, {}, [&](const InterfaceAddress& held) { return held.interface_index != home; });
  std::vector<IpAddress> others;
  for (const auto& [interface, address] : all) {
    const bool is_other = address != own && address.is_routed();
    if (is_other && others.size() < Announcement::max_other_addresses) others.push_back(address);
  }
  return others;
}

}  // namespace

Announcer::Announcer(const Executor& executor, const AnnounceSettings& settings, const std::optional<Keyring>& keyring,
                     const Ports& ports, Resolver& resolver, CacheLoad& load, Metrics& metrics)
    : executor_{executor},
      settings_{settings},
      keyring_{keyring},
      ports_{ports},
      resolver_{resolver},
      load_{load},
      sent_{metrics.counter("cache_announcements_total", "Datagrams sent to --announce.")} {
  spawn(executor, run());
}

Task<> Announcer::run() {
  const auto pause = Waiter::make(executor_);
  for (;;) {
    Ranges wanted = co_await locate_routers();
    if (has_withdrawn_) co_return;
    announce(std::move(wanted));
    co_await pause->wait(Clock::now() + 1s);
  }
}

void Announcer::withdraw() {
  has_withdrawn_ = true;
  announce({});
}

Task<Announcer::Ranges> Announcer::locate_routers() {
  const AnnounceSettings settings = settings_;
  const auto earlier = std::exchange(router_addresses_, {});
  Ranges wanted;
  for (const HostPort& router : settings.routers) {
    // A router that hears nothing drops this cache. So where the name last led will do while DNS is slow.
    auto addresses = co_await resolver_.resolve_briefly(router.host);
    if (!addresses && addresses.error().is_timeout && earlier.contains(router.host)) {
      addresses = earlier.at(router.host);
    }
    if (addresses) router_addresses_[router.host] = *addresses;
    if (!addresses) {
      failure_log_.warning("cannot announce to {}: {}", router.host, addresses.error().message);
      continue;
    }
    // IPv4 comes first, so these are one of each family, if it has both.
    wanted[{addresses->front(), router.port}] = settings.ranges;
    if (addresses->front().is_v4() != addresses->back().is_v4()) {
      wanted[{addresses->back(), router.port}] = settings.ranges;
    }
  }
  co_return wanted;
}

void Announcer::announce(Ranges wanted) {
  if (wanted.empty() && announced_.empty()) return;
  const Load load = load_.now();
  std::map<Endpoint, std::map<Prefix, unsigned>> metrics;
  for (const auto& [router, ranges] : announced_) {
    for (const Prefix& range : ranges) metrics[router][range] = Announcement::withdrawn;
  }
  for (const auto& [router, ranges] : wanted) {
    for (const Prefix& range : ranges) metrics[router][range] = load.is_full ? Announcement::withdrawn : load.level;
  }
  announced_ = std::move(wanted);

  sequence_ = std::max(sequence_ + 1, quarter_seconds_since_2024());
  for (const auto& [router, offers] : metrics) {
    if (const auto sent = send(router, offers); !sent) {
      failure_log_.warning("cannot announce to {}: {}", router, sent.error().message);
    }
  }
}

Result<> Announcer::send(const Endpoint& router, const std::map<Prefix, unsigned>& metrics) {
  if (!keyring_) return {};  // A reload has taken away both the key and the routers.
  const auto connected = connect_udp(executor_, router);
  if (!connected) return Error{connected.error().message()};
  const Socket& socket = *connected;

  const Endpoint self{socket.local().address, ports_.bypass_port.value_or(ports_.icp_port)};
  if (!self.address.is_routed()) {
    return error("other hosts cannot reach this cache at {}; give the router's address on the network", self.address);
  }
  Announcement announcement{.sequence = sequence_, .other_addresses = addresses_beside(self.address)};
  for (const auto& [range, metric] : metrics) announcement.offers.push_back({self, range, metric});
  for (const auto& datagram : announcement.encode(*keyring_)) {
    if (::send(socket.descriptor(), datagram.data(), datagram.size(), 0) < 0) return Error{errno_text()};
    sent_.add();
  }
  // On a LAN, a refusal from the router's kernel is often back by now.
  const bool is_refused = recv(socket.descriptor(), nullptr, 0, 0) < 0 && errno == ECONNREFUSED;
  return is_refused ? error("nothing listens there; the agent needs --key-file, and the same --announce-port")
                    : Result<>{};
}

}  // namespace translucent::cache
