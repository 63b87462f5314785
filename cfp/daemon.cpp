#include "cfp/daemon.h"

#include "cfp/start_up.h"
#include "common/error.h"
#include "common/random.h"
#include "common/system/service_manager.h"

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
      announcer_{config_.cluster->address.is_v4()},
      interface_{Interface::named(config_.interface)},
      election_{valid(settings_on(interface_, config_)), random_id(), Clock::now()},
      echoes_{election_.settings().self},
      witness_probe_{new_witness_probe()},
      receptions_{metrics_, "cfp_pings_total", "Pings that came in, by what became of them.", "result"},
      takeovers_{metrics_.counter("cfp_takeovers_total", "Times that this member took the address.")},
      announcements_{metrics_.counter("cfp_announcements_total", "Gratuitous ARPs or neighbour advertisements.")},
      failed_sends_{metrics_.counter("cfp_failed_sends_total", "Pings and announcements that could not be sent.")},
      failed_reloads_{metrics_.counter("cfp_failed_reloads_total", "Reloads refused for a bad configuration.")},
      snapshot_{election_, config_.interface},
      notifier_{metrics_.counter("cfp_failed_notifications_total", "Notify commands that failed or were dropped.")},
      health_check_{config_.check, wake_event_} {
  add_gauges();
}

void Daemon::run(const std::function<Result<Config>()>& load_config) {
  std::optional<AdminServer> admin;
  if (config_.admin) {
    admin.emplace(
        *config_.admin, metrics_, [this] { return snapshot().to_json(); },
        AdminActions{{"/resign", [this](auto&) { return resign(); }}, {"/resume", [this](auto&) { return resume(); }}},
        config_.admin_token);
  }
  // Only now: a second daemon that is started by mistake fails above, and leaves the first one's address alone.
  const Settings& settings = election_.settings();
  address_.emplace(*config_.cluster, interface_.index, settings.lease());
  log::info("ready: {} on {}, as {}, member {} of {}, pings {}", config_.cluster->to_string(), config_.interface,
            settings.self, election_.member_status().rank + 1, settings.members.size(),
            config_.keyring ? "signed" : "not signed");
  service::report_ready();

  std::array<pollfd, 3> sources{
      {{signals_.descriptor(), POLLIN}, {echoes_.descriptor(), POLLIN}, {wake_event_.descriptor(), POLLIN}}};
  while (election_.member_status().state != State::stopped) {
    if (sources[0].revents != 0) {
      const Signal signal = signals_.wait();
      if (signal == Signal::stop) election_.stop();
      if (signal == Signal::reload) reload(load_config());
    }
    const Instant deadline = std::min(step(), Clock::now() + 1s);
    service::report_alive();
    if (election_.member_status().state != State::stopped) wait_for_any(sources, deadline);
  }
}

Instant Daemon::step() {
  wake_event_.reset();
  interface_ = Interface::named(config_.interface);
  const Instant now = Clock::now();
  receive(now);
  if (const auto verdict = health_check_.verdict()) {
    election_.set_cache_health(static_cast<bool>(*verdict));
    health_detail_ = *verdict ? "" : verdict->error().message;
  }
  std::string link_problem = find_link_problem(now);
  if (link_problem.empty()) {
    link_problem = find_address_problem(now);
  } else {
    conflict_check_.forget();
  }
  election_.set_address_checked(conflict_check_.has_result());
  election_.set_link(link_problem.empty());
  if (!link_problem.empty()) health_detail_ = link_problem;
  std::erase_if(refused_,
                [&](const auto& entry) { return now - entry.second.time > 10 * silence_limit(election_.settings()); });
  election_.set_resigned(is_resigned_);

  const Actions actions = election_.advance(now);
  act(actions, now);
  // A holder whose kernel has just refused the address is one only until the next step.
  if (!actions.leases_address || now >= address_refused_until_) report(actions.reason);
  return actions.deadline;
}

// Without its own address a member hears nobody. It may also go and come back between two looks, which shows only in
// where that has left the cluster's.
std::string Daemon::find_link_problem(Instant now) {
  if (!interface_.is_running) return fmt::format("{} is down", config_.interface);
  const IpAddress& self = election_.settings().self;
  if (!has_own_address_ || now >= own_address_seen_ + 50ms) {
    has_own_address_ = std::ranges::count(interface_.addresses(), self) > 0;
    own_address_seen_ = now;
    is_address_displaced_ = has_own_address_ && address_->is_displaced(election_.settings().lease());
  }
  if (has_own_address_) return {};
  return fmt::format("{} has lost this member's own address, {}, or it is still tentative", config_.interface, self);
}

std::string Daemon::find_address_problem(Instant now) {
  if (config_.no_conflict_check || std::ranges::any_of(election_.peers(), &Peer::holds)) conflict_check_.settle();
  conflict_check_.update(interface_, election_.settings(), now);
  if (const auto& owner = conflict_check_.owner()) {
    return fmt::format("refusing {}: the host at {:02x} has it, and is {}", config_.cluster->address,
                       fmt::join(owner->hardware, ":"),
                       owner->member ? fmt::format("the member {}, which is not heard to hold it; check --cluster-ip, "
                                                   "and that pings pass",
                                                   *owner->member)
                                     : "no member; check --cluster-ip and --member");
  }
  return now < address_refused_until_ ? address_refusal_ : "";
}

void Daemon::receive(Instant now) {
  for (int count = 0; count < packets_per_turn; ++count) {
    const auto received = echoes_.receive();
    if (!received) return;
    // Linux answers ARP on all of a host's interfaces, so over IPv4 a ping may come by any that is on the link.
    if (received->interface != interface_.index && !received->echo.source.is_v4()) continue;
    if (!received->is_reply) {
      take_ping(received->echo, now);
    } else if (std::ranges::equal(received->echo.payload, witness_probe_) &&
               std::ranges::count(config_.witnesses, received->echo.source) > 0) {
      election_.receive_witness_reply(now);
    }
  }
}

void Daemon::take_ping(const Echo& echo, Instant now) {
  const Settings& settings = election_.settings();
  const auto ping = authenticate(echo, settings.cluster, settings.self, config_.keyring);
  const PingResult reception = ping ? election_.receive_ping(*ping, now) : ping.error();
  receptions_.count(reception);

  if (reception == PingResult::accepted) refused_.erase(echo.source);
  const std::string_view complaint = warning_for(reception);
  if (complaint.empty()) return;
  const auto peer = std::ranges::find(election_.peers(), echo.source, &Peer::address);
  const bool is_unheard_member = peer != election_.peers().end() && !peer->is_heard();
  // Two hosts may well share more than one cluster.
  if (reception == PingResult::other_cluster &&
      (!is_unheard_member || election_.member_status().state == State::starting)) {
    return;
  }
  if (is_unheard_member) refused_[echo.source] = {reception, now};
  warnings_.at(static_cast<std::size_t>(reception)).warning("ignoring {}: {}", echo.source, complaint);
}

void Daemon::act(const Actions& actions, Instant now) {
  if (actions.drops_address) address_->release();
  const bool has_to_replace = std::exchange(is_address_displaced_, false) && !actions.drops_address;
  if (actions.leases_address || has_to_replace) lease_address(now);
  if (!interface_.is_running) return;

  if (actions.announces && now >= address_refused_until_) {
    announcements_.add();
    note_sending(announcer_.announce(interface_, config_.cluster->address), "an announcement");
  }
  for (const Ping& ping : actions.pings) {
    note_sending(echoes_.send(ping.to, interface_.index, ping.encode(config_.keyring)), "a ping");
  }
  if (!actions.polls_witness) return;
  for (const IpAddress& witness : config_.witnesses) {
    note_sending(echoes_.send(witness, interface_.index, witness_probe_), "a ping to a witness");
  }
}

void Daemon::lease_address(Instant now) {
  const auto held = address_->hold(interface_.index, election_.settings().lease());
  if (held) {
    address_retry_ = {};
    return;
  }
  address_refusal_ = fmt::format("cannot put the address on {}: {}", config_.interface, held.error().message);
  // Each try takes the address away from a holder that works.
  address_retry_ = std::clamp<Duration>(4 * address_retry_, 10s, 1h);
  address_refused_until_ = now + address_retry_;
  wake_event_.notify();
}

void Daemon::note_sending(int code, std::string_view what) {
  if (code == 0) return;
  failed_sends_.add();
  send_failures_.warning("cannot send {}: {}", what, code == EPERM ? "the firewall refuses it" : errno_text(code));
}

void Daemon::report(std::optional<Reason> reason) {
  Snapshot current{election_, config_.interface, config_.keyring.has_value(), health_detail_, refused_};
  log_changes(snapshot_, current);
  const MemberStatus& member_status = election_.member_status();
  if (reason) log::info("now {}: {}", name_of(member_status.state), explain(*reason));
  if (reason == Reason::vacancy) takeovers_.add();

  if (const auto word = word_for_notify(member_status); word && word != std::exchange(notified_, word)) {
    Notifier::Command command = config_.notify;
    command.insert(command.end(), {std::string{*word}, config_.cluster->address.to_string()});
    if (!config_.notify.empty()) notifier_.post(std::move(command));
  }
  const std::scoped_lock lock{snapshot_mutex_};
  snapshot_ = std::move(current);
}

Result<Settings> Daemon::settings_for_reload(const Config& config) const {
  if (config.cluster != config_.cluster || config.interface != config_.interface || config.admin != config_.admin ||
      config.admin_token != config_.admin_token) {
    return error("a new --cluster-ip, --interface, --admin or token takes a restart");
  }
  auto found = settings_on(interface_, config);
  if (found && found->self != election_.settings().self) return error("a new address for this member takes a restart");
  return found;
}

void Daemon::reload(Result<Config> config) {
  const auto settings = config ? settings_for_reload(*config) : config.error();
  if (!settings) {
    failed_reloads_.add();
    log::warning("reload refused, nothing changed: {}", settings.error().message);
    return;
  }
  config_ = std::move(*config);
  election_.reconfigure(*settings, Clock::now());
  health_check_.retarget(config_.check);
  refused_.clear();
  address_refused_until_ = {};
  log::info("reloaded: members: {}", settings->members.size());
}

void Daemon::add_gauges() {
  metrics_.gauge("cfp_holder", "1 while this member holds the address.",
                 [this] { return snapshot().election.member_status().state == State::holder; });
  metrics_.gauge("cfp_healthy", "1 while this member could hold it.",
                 [this] { return snapshot().election.member_status().health == Health::good; });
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
  log::info("resigning on request");
  is_resigned_ = true;
  wake_event_.notify();
  return std::string{"This member now holds the address only if no other can."};
}

Result<std::string> Daemon::resume() {
  log::info("resuming on request");
  is_resigned_ = false;
  wake_event_.notify();
  return std::string{"This member has its place in the line again."};
}

}  // namespace translucent::cfp
