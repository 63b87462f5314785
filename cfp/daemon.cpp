#include "cfp/daemon.h"

#include "common/error.h"
#include "common/random.h"

namespace translucent::cfp {
namespace {

/// More than the socket holds, so that a daemon which was paused reads all that it missed before it decides.
constexpr int packets_per_turn = 16'384;

std::array<std::uint8_t, 12> new_witness_probe() {
  std::array<std::uint8_t, 12> payload{};
  ByteWriter out{payload};
  out.number(witness_magic);
  out.number(random_id());
  return payload;
}

}  // namespace

Daemon::Daemon(Config config)
    : config_{std::move(config)},
      announcer_{config_.cluster->address},
      interface_{Interface::named(config_.interface)},
      election_{valid(settings_from(config_)), random_id(), Clock::now()},
      echoes_{election_.settings().self},
      witness_probe_{new_witness_probe()},
      receptions_{metrics_, "cfp_pings_total", "Pings that came in, by what became of them.", "result"},
      takeovers_{metrics_.counter("cfp_takeovers_total", "Times that this member took the address.")},
      announcements_{metrics_.counter("cfp_announcements_total", "Gratuitous ARPs or neighbour advertisements.")},
      failed_sends_{metrics_.counter("cfp_failed_sends_total", "Pings and announcements that could not be sent.")},
      failed_reloads_{metrics_.counter("cfp_failed_reloads_total", "Reloads refused for a bad configuration.")},
      snapshot_{election_, config_.interface},
      notifier_{metrics_.counter("cfp_failed_notifications_total", "Notify commands that failed or were dropped.")},
      health_check_{config_.check, doorbell_} {
  add_gauges();
}

Result<Settings> Daemon::settings_from(const Config& config) const {
  if (interface_.index == 0) return error("there is no interface {}; see 'ip link'", config.interface);
  return config.settings_for(interface_.addresses());
}

void Daemon::run(const std::function<Result<Config>()>& load_config) {
  std::optional<AdminServer> admin;
  if (config_.admin) {
    admin.emplace(
        *config_.admin, metrics_, [this] { return snapshot().to_json(); },
        AdminActions{{"/resign", [this] { return resign(); }}, {"/resume", [this] { return resume(); }}});
  }
  // Only now: a second daemon that is started by mistake fails above, and leaves the first one's address alone.
  address_.emplace(*config_.cluster, interface_.index);
  const Settings& settings = election_.settings();
  log::info("ready: {} on {}, member {} of {}, pings {}", config_.cluster->to_string(), config_.interface,
            election_.standing().rank + 1, settings.members.size(), config_.keyring ? "signed" : "not signed");

  std::array<pollfd, 3> sources{
      {{signals_.descriptor(), POLLIN}, {echoes_.descriptor(), POLLIN}, {doorbell_.descriptor(), POLLIN}}};
  while (election_.standing().state != State::stopped) {
    if (sources[0].revents != 0) {
      const Signal signal = signals_.wait();
      if (signal == Signal::stop) election_.stop();
      if (signal == Signal::reload) reload(load_config());
    }
    const Instant deadline = step();
    if (election_.standing().state != State::stopped) wait_for_any(sources, deadline);
  }
}

Instant Daemon::step() {
  doorbell_.reset();
  interface_ = Interface::named(config_.interface);
  const Instant now = Clock::now();
  receive(now);
  if (const auto verdict = health_check_.verdict()) {
    election_.set_cache_health(static_cast<bool>(*verdict));
    health_detail_ = *verdict ? "" : verdict->error().message;
  }
  election_.set_link(interface_.is_running && now >= address_refused_until_);
  election_.set_resigned(is_resigned_);

  const Actions actions = election_.advance(now);
  act(actions, now);
  report(actions.reason);
  return actions.deadline;
}

void Daemon::receive(Instant now) {
  for (int count = 0; count < packets_per_turn; ++count) {
    const auto received = echoes_.receive();
    if (!received) return;
    if (received->interface != interface_.index) continue;
    if (!received->is_reply) {
      take_ping(received->echo, now);
    } else if (std::ranges::equal(received->echo.payload, witness_probe_) &&
               std::ranges::count(config_.witnesses, received->echo.source) > 0) {
      election_.hear_witness(now);
    }
  }
}

void Daemon::take_ping(const Echo& echo, Instant now) {
  const Settings& settings = election_.settings();
  const auto ping = screen(echo, settings.cluster, settings.self, config_.keyring);
  const Reception reception = ping ? election_.hear(*ping, now) : ping.error();
  receptions_.count(reception);

  if (reception == Reception::accepted) refused_.erase(echo.source);
  const std::string_view complaint = complaint_about(reception);
  if (complaint.empty()) return;
  if (std::ranges::count(settings.members, echo.source) > 0) refused_[echo.source] = reception;
  complaints_.at(static_cast<std::size_t>(reception)).warning("ignoring {}: {}", echo.source, complaint);
}

void Daemon::act(const Actions& actions, Instant now) {
  const Settings& settings = election_.settings();
  if (actions.drops_address) address_->release();
  if (actions.leases_address) {
    if (const auto held = address_->hold(interface_.index, settings.lease(), settings.self); !held) {
      address_failures_.warning("cannot put the address on {}: {}", config_.interface, held.error().message);
      address_refused_until_ = now + 10s;
      doorbell_.ring();
    }
  }
  if (!interface_.is_running) return;

  if (actions.announces && now >= address_refused_until_) {
    announcements_.Increment();
    note_sending(announcer_.announce(interface_), "an announcement");
  }
  for (const Ping& ping : actions.pings) {
    note_sending(echoes_.send(ping.to, interface_.index, ping.encode(config_.keyring)), "a ping");
  }
  if (!actions.polls_witness) return;
  for (const IpAddress& witness : config_.witnesses) {
    note_sending(echoes_.send(witness, interface_.index, witness_probe_), "a ping to a witness");
  }
}

void Daemon::note_sending(int code, std::string_view what) {
  if (code == 0) return;
  failed_sends_.Increment();
  send_failures_.warning("cannot send {}: {}", what, code == EPERM ? "the firewall refuses it" : errno_text(code));
}

void Daemon::report(std::optional<Reason> reason) {
  Snapshot current{election_, config_.interface, config_.keyring.has_value(), health_detail_, refused_};
  log_changes(snapshot_, current);
  const Standing& standing = election_.standing();
  if (reason) log::info("now {}: {}", name_of(standing.state), explain(*reason));
  if (reason == Reason::vacancy) takeovers_.Increment();

  if (const auto word = word_for_notify(standing); word && word != std::exchange(notified_, word)) {
    Notifier::Command command = config_.notify;
    command.insert(command.end(), {std::string{*word}, config_.cluster->address.to_string()});
    if (!config_.notify.empty()) notifier_.post(std::move(command));
  }
  const std::scoped_lock lock{snapshot_mutex_};
  snapshot_ = std::move(current);
}

void Daemon::reload(Result<Config> config) {
  const auto settings = [&]() -> Result<Settings> {
    if (!config) return config.error();
    if (config->cluster != config_.cluster || config->interface != config_.interface ||
        config->admin != config_.admin) {
      return error("a new --cluster-ip, --interface or --admin takes a restart");
    }
    auto found = settings_from(*config);
    if (found && found->self != election_.settings().self)
      return error("a new address for this member takes a restart");
    return found;
  }();
  if (!settings) {
    failed_reloads_.Increment();
    log::warning("reload refused, nothing changed: {}", settings.error().message);
    return;
  }
  config_ = std::move(*config);
  election_.reconfigure(*settings, Clock::now());
  health_check_.retarget(config_.check);
  refused_.clear();
  log::info("reloaded: members: {}", settings->members.size());
}

void Daemon::add_gauges() {
  metrics_.gauge("cfp_holder", "1 while this member holds the address.",
                 [this] { return snapshot().election.standing().state == State::holder; });
  metrics_.gauge("cfp_healthy", "1 while this member could hold it.",
                 [this] { return snapshot().election.standing().health == Health::good; });
  metrics_.gauge("cfp_peers_heard", "Other members that are heard.", [this] {
    const Snapshot now = snapshot();
    return std::ranges::count_if(now.election.peers(), &Peer::is_heard);
  });
  metrics_.gauge("cfp_peers_disagreeing", "Other members whose list, timers or key differ.", [this] {
    const Snapshot now = snapshot();
    return std::ranges::count_if(now.election.peers(),
                                 [&](const Peer& peer) { return !now.problem_with(peer).empty(); });
  });
}

Snapshot Daemon::snapshot() const {
  const std::scoped_lock lock{snapshot_mutex_};
  return snapshot_;
}

Result<std::string> Daemon::resign() {
  if (!snapshot().election.has_successor(Clock::now())) return error("no other member is ready to hold the address");
  is_resigned_ = true;
  doorbell_.ring();
  log::info("resigning on request");
  return std::string{"This member now holds the address only if no other can."};
}

Result<std::string> Daemon::resume() {
  is_resigned_ = false;
  doorbell_.ring();
  log::info("resuming on request");
  return std::string{"This member has its place in the line again."};
}

}  // namespace translucent::cfp
