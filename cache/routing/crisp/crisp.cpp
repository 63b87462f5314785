#include "cache/routing/crisp/crisp.h"

#include <netinet/tcp.h>

#include "cache/net/datagrams.h"
#include "cache/store/disk/index.h"

namespace translucent::cache {
namespace {

/// Each holder that fails costs the request a wait.
constexpr std::size_t max_holders_tried = 3;
constexpr Duration time_for_handshake = 2s;

/// The round trip of a TCP handshake as the kernel timed it, so that neither cache's load counts as distance.
Task<std::optional<Duration>> time_handshake(Executor executor, Endpoint server) {
  Descriptor descriptor = Socket::open(server.address, SOCK_STREAM);
  const SocketAddress address{server};
  if (!descriptor || (connect(descriptor.get(), address.get(), address.size()) < 0 && errno != EINPROGRESS)) {
    co_return std::nullopt;
  }
  Socket socket{executor, std::move(descriptor)};
  socket.set_deadline(Clock::now() + time_for_handshake);
  const ErrorCode failure = co_await socket.wait(Readiness::writable);

  tcp_info info{};
  socklen_t size = sizeof info;
  if (failure || getsockopt(socket.descriptor(), IPPROTO_TCP, TCP_INFO, &info, &size) < 0) co_return std::nullopt;
  // The kernel has no figure if the first SYN was lost and there are no timestamps.
  if (info.tcpi_state == TCP_CLOSE || info.tcpi_rtt == 0) co_return std::nullopt;
  co_return std::chrono::microseconds{info.tcpi_rtt};
}

}  // namespace

Task<std::vector<Route>> Crisp::routes_for(const Miss& miss) {
  std::vector<Route> routes;
  const auto ends = settings_.map.servers.empty() || !miss.accepts_copy ? std::nullopt : link_.ends();
  if (!ends) co_return routes;
  auto socket = connect_udp(executor_, ends->server);
  if (!socket) co_return routes;

  const Instant start = Clock::now();
  const MapMessage probe{.type = MapMessage::Type::probe,
                         .cache = ends->self,
                         .sequence = MapMessage::max_holders,
                         .changes = {{hash_of(miss.key.empty() ? miss.url.to_string() : miss.key)}}};
  const auto answer = co_await ask_map(settings_.keyring(), *socket, probe, settings_.map.timeout);
  if (!answer) {
    link_.probes.count(MapLink::Probe::unanswered);
    link_.set(std::nullopt);  // Until it next acknowledges a report.
    co_return routes;
  }

  link_.probes.count(answer->holders.empty() ? MapLink::Probe::not_found : MapLink::Probe::found);
  const Duration time_for_answer = Clock::now() - start;
  std::vector<Endpoint> holders = answer->holders;
  std::erase_if(holders, [&](const Endpoint& holder) {
    const bool is_out_of_reach = holder.address.is_loopback() && !ends->self.address.is_loopback();
    return is_out_of_reach || link_.backoff.has(holder, Clock::now());
  });
  if (holders.size() > 1) co_await put_nearest_first(holders);
  holders.resize(std::min(holders.size(), max_holders_tried));

  for (const Endpoint& holder : holders) {
    const Duration round_trip = std::max(time_for_answer, distances_.round_trip_to(holder).value_or(0s));
    routes.push_back({way::crisp, holder, miss.intercepts + 1, round_trip, PeerRequestKind::only_if_cached});
  }
  co_return routes;
}

Task<> Crisp::put_nearest_first(std::vector<Endpoint>& holders) {
  for (const Endpoint& holder : distances_.take_due(holders, Clock::now())) spawn(executor_, measure(holder));
  while (Clock::now() < distances_.undecided_until(holders)) {
    const auto waiter = Waiter::make(executor_);
    waiting_for_distances_.add(waiter);
    co_await waiter->wait(distances_.undecided_until(holders));
  }
  distances_.sort(holders);
}

Task<> Crisp::measure(Endpoint holder) {
  const std::optional<Duration> round_trip = co_await time_handshake(executor_, holder);
  distances_.note(holder, round_trip);
  waiting_for_distances_.wake_all();
}

}  // namespace translucent::cache
