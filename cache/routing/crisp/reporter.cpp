#include "cache/routing/crisp/reporter.h"

#include "cache/net/datagrams.h"
#include "common/error.h"
#include "common/random.h"

namespace translucent::cache {
namespace {

/// How long changes gather into a batch.
constexpr Duration batch_interval = 50ms;
constexpr Duration heartbeat_interval = 1s;
constexpr Duration time_for_ack = 500ms;
constexpr int max_tries = 4;
/// A server that is lost again so soon after the cache returned to it flaps.
constexpr Duration flap_time = 1min;

}  // namespace

Task<Result<MapMessage>> ask_map(const std::optional<Keyring>& keyring, Socket& socket, MapMessage message,
                                 Duration timeout) {
  if (!keyring) co_return error("there is no key");
  message.nonce = random_id();
  const auto datagram = message.encode(*keyring);
  socket.set_deadline(Clock::now() + timeout);
  if (send(socket.descriptor(), datagram.data(), datagram.size(), 0) < 0) co_return Error{errno_text()};

  for (std::array<std::uint8_t, 1280> buffer{}; !socket.is_overdue();) {
    const auto received = co_await receive(socket, buffer);
    if (!received && received.error() != asio::error::timed_out) co_return Error{received.error().message()};
    if (!received || !keyring) break;
    auto reply = MapMessage::parse(*received, *keyring);
    if (reply && reply->nonce == message.nonce) co_return std::move(*reply);
  }
  co_return error("it does not answer; check that it runs, with the same --key-file");
}

Task<> MapReporter::run() {
  spawn(executor_, watch_earlier_servers());
  for (;;) {
    const std::vector<HostPort> servers = settings_.map.servers;
    std::erase_if(lost_, [&](const HostPort& server) { return std::ranges::count(servers, server) == 0; });
    auto server = better_ ? std::ranges::find(servers, *better_) : servers.begin();
    for (better_.reset(); server != servers.end() && !better_; ++server) {
      server_ = *server;
      is_acknowledged_ = false;
      const Error ending = co_await report_to(*server);
      link_.set(std::nullopt);
      store_.journal().stop();
      leave();  // Or it would go on naming this cache for objects that have since been dropped.
      socket_.reset();
      if (is_stopping_) co_return;
      if (!better_) note_loss(*server, ending);
    }
    is_acknowledged_ = false;
    if (better_) last_return_ = Clock::now();
    if (!better_) co_await waiter_->wait(Clock::now() + heartbeat_interval);
  }
}

void MapReporter::note_loss(const HostPort& server, const Error& reason) {
  const bool is_reminder_due = failure_log_.admit(Clock::now());
  const bool is_news = lost_.insert(server).second;
  if (is_news || is_reminder_due) {
    log::warning("going without the map server {}: {}", server.to_string(), reason.message);
  }
  // Each move costs a report of the whole store.
  if (const auto returned = std::exchange(last_return_, std::nullopt)) {
    good_probes_needed_ =
        Clock::now() < *returned + flap_time ? std::min(2 * good_probes_needed_, max_good_probes) : min_good_probes;
  }
}

void MapReporter::note_acknowledgement() {
  link_.set(ends_);
  if (std::exchange(is_acknowledged_, true)) return;
  if (lost_.erase(server_) > 0) log::info("the map server {} is back", server_.to_string());
  log::info("reporting to the map server {}", server_.to_string());
}

// It is a task of its own, so that no report waits for a server that is down.
Task<> MapReporter::watch_earlier_servers() {
  const auto pause = Waiter::make(executor_);
  for (std::map<HostPort, int> streaks; !is_stopping_;) {
    co_await pause->wait(Clock::now() + heartbeat_interval);
    std::map<HostPort, int> earlier_streaks = std::exchange(streaks, {});
    const std::vector<HostPort> servers = settings_.map.servers;
    const HostPort in_use = server_;
    for (const HostPort& server : servers) {
      if (server == in_use || !is_acknowledged_ || better_) break;
      const bool has_answered = co_await answers(server);
      streaks[server] = has_answered ? earlier_streaks[server] + 1 : 0;
      if (streaks[server] >= good_probes_needed_ && is_acknowledged_ && server_ == in_use) better_ = server;
    }
  }
}

// A probe goes all the way to the directory, and changes nothing there.
Task<bool> MapReporter::answers(HostPort server) {
  const auto addresses = co_await resolver_.resolve(server.host, Clock::now() + time_for_ack);
  if (!addresses) co_return false;
  auto socket = connect_udp(executor_, {addresses->front(), server.port});
  if (!socket) co_return false;
  const MapMessage probe{.type = MapMessage::Type::probe, .cache = ends_.self, .changes = {MapChange{}}};
  const auto answer = co_await ask_map(settings_.keyring(), *socket, probe, time_for_ack);
  co_return static_cast<bool>(answer);
}

void MapReporter::leave() {
  if (!socket_ || !settings_.keyring()) return;
  const auto datagram = MapMessage{MapMessage::Type::leave, 0, ends_.self, session_}.encode(*settings_.keyring());
  ::send(socket_->descriptor(), datagram.data(), datagram.size(), 0);
}

Task<Error> MapReporter::report_to(HostPort server) {
  const auto addresses = co_await resolver_.resolve(server.host, Clock::now() + 2s);
  if (!addresses) co_return Error{addresses.error().message};
  ends_.server = {addresses->front(), server.port};
  auto connected = connect_udp(executor_, ends_.server);
  if (!connected) co_return Error{connected.error().message()};
  socket_ = std::move(*connected);
  const auto port = ports_.http_port_on(socket_->local().address);
  if (!port) {
    co_return error("this cache serves no HTTP on {}, where others would look for it", socket_->local().address);
  }
  ends_.self = {socket_->local().address, *port};

  for (session_ = 0;;) {
    Result<> sent = co_await send({});
    if (sent && was_reset_) sent = co_await send_all_that_is_stored();
    if (sent) sent = co_await send_changes(server);
    if (!sent) co_return sent.error();
  }
}

Task<Result<>> MapReporter::send(std::span<const MapChange> changes) {
  const MapMessage update{MapMessage::Type::update,        0, ends_.self, session_, ++sequence_,
                          {changes.begin(), changes.end()}};
  Result<MapMessage> reply = error("the cache is stopping");
  for (int tries = 0; !reply && tries < max_tries && !is_stopping_; ++tries) {
    if (tries > 0) link_.set(std::nullopt);
    reply = co_await ask_map(settings_.keyring(), *socket_, update, time_for_ack);
  }
  if (!reply) co_return reply.error();

  if (reply->type == MapMessage::Type::reset) {
    session_ = reply->session;
    was_reset_ = true;
  } else {
    note_acknowledgement();
  }
  co_return Result<>{};
}

// The journal starts first, and is read last, so a change that crosses the listing is never undone by it.
Task<Result<>> MapReporter::send_all_that_is_stored() {
  was_reset_ = false;
  store_.journal().start();
  Result<> sent = co_await send({});
  for (std::optional<std::int64_t> next = Listing::first; next && sent && !was_reset_;) {
    const auto future = store_.list(*next, waiter_);
    const Listing* listing = co_await waiter_->wait_for(*future, Clock::now() + disk_timeout);
    if (listing == nullptr || listing->has_failed) co_return error("the disk store cannot be listed");
    next = listing->next;

    std::vector<MapChange> changes;
    for (const std::uint64_t& hash : listing->url_hashes) {
      changes.push_back({hash, true});
      if (changes.size() < MapMessage::max_changes && &hash != &listing->url_hashes.back()) continue;
      if (sent && !was_reset_) sent = co_await send(changes);
      changes.clear();
    }
  }
  co_return sent;
}

// It returns without an error when everything has to be sent again.
Task<Result<>> MapReporter::send_changes(const HostPort& server) {
  for (Instant next_heartbeat = Clock::now() + heartbeat_interval; !was_reset_;) {
    if (std::ranges::count(settings_.map.servers, server) == 0) co_return error("it is no longer configured");
    if (better_) co_return error("an earlier server is back");
    const auto changes = store_.journal().take(MapMessage::max_changes);
    if (!changes) {
      session_ = 0;
      break;
    }
    if (!changes->empty() || Clock::now() >= next_heartbeat) {
      const Result<> sent = co_await send(*changes);
      if (!sent) co_return sent;
      next_heartbeat = Clock::now() + heartbeat_interval;
    }
    if (changes->size() < MapMessage::max_changes) co_await waiter_->wait(Clock::now() + batch_interval);
  }
  co_return Result<>{};
}

}  // namespace translucent::cache
