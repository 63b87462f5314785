#include "router-agent/agent.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <net/if.h>

#include <future>

#include "common/daemon/admin_server.h"
#include "common/daemon/program.h"
#include "common/system/service_manager.h"
#include "router-agent/privileges.h"

namespace translucent::agent {
namespace {

namespace json = boost::json;

/// Runs the workers for as long as it lives. One that fails stops the agent.
class WorkerThreads {
 public:
  WorkerThreads(std::list<QueueWorker>& workers, const WakeEvent& stop) : stop_{stop} {
    for (QueueWorker& worker : workers) runs_.push_back(std::async(std::launch::async, [&] { serve(worker); }));
  }

  ~WorkerThreads() { stop_.notify(); }

  /// Throws what a worker threw.
  void join() {
    stop_.notify();
    for (auto& run : runs_) run.get();
  }

 private:
  void serve(QueueWorker& worker) const {
    try {
      worker.run();
    } catch (...) {
      stop_.notify();
      throw;
    }
  }

  const WakeEvent& stop_;
  std::vector<std::future<void>> runs_;
};

bool host_forwards() {
  const auto is_on = [](const char* setting) {
    const auto value = read_small_file(setting);
    return value && *value != "0\n";
  };
  return is_on("/proc/sys/net/ipv4/ip_forward") || is_on("/proc/sys/net/ipv6/conf/all/forwarding");
}

void log_change(const Endpoint& cache, CacheState state) {
  if (state == CacheState::dead) {
    log::warning("cache {} is dead: it answers no probes; if it runs, check its ICP port and both firewalls", cache);
  } else if (state == CacheState::declining) {
    log::warning("cache {} is declining: it is overloaded or stopping, or serves no HTTP on that address", cache);
  } else {
    log::info("cache {} is {}", cache, name_of(state));
  }
}

std::string_view complaint_about(AnnouncementResult result) {
  switch (result) {
    case AnnouncementResult::malformed: return "it is not RIPv2";
    case AnnouncementResult::not_signed: return "it is not signed";
    case AnnouncementResult::wrong_key: return "it is not signed by HMAC-SHA256 with a key in --key-file";
    case AnnouncementResult::replayed: return "it is older than the last one";
    case AnnouncementResult::too_many: return "there is no room for more caches or ranges";
    default: return {};
  }
}

json::object describe(const Directory::Status& cache) {
  return {{"address", cache.icp.address.to_string()},
          {"icp_port", cache.icp.port},
          {"state", name_of(cache.state)},
          {"listed", cache.is_listed},
          {"announced", cache.is_announced},
          {"load", cache.load ? json::value(*cache.load) : json::value(nullptr)},
          {"weight", cache.weight},
          {"ranges", cache.range_count},
          {"answered", cache.answers}};
}

json::object describe(const icp::Member& member) {
  const IpAddress ipv4{member.ipv4};
  const IpAddress ipv6{member.ipv6};
  const bool has_both = !ipv4.is_unspecified() && !ipv6.is_unspecified();
  return {{"address", (ipv4.is_unspecified() ? ipv6 : ipv4).to_string()},
          {"other_address", has_both ? json::value(ipv6.to_string()) : json::value(nullptr)},
          {"http_port", member.http_port},
          {"icp_port", member.icp_port},
          {"weight", member.weight},
          {"draining", member.is_draining},
          {"down", member.is_down}};
}

json::array describe_meshes(const Rotation& rotation) {
  constexpr std::size_t most_shown = 256;
  json::array described;
  for (auto& mesh : rotation.meshes(most_shown)) {
    std::ranges::sort(mesh, {},
                      [](const icp::Member& member) { return std::tie(member.ipv4, member.ipv6, member.http_port); });
    json::array members;
    for (const icp::Member& member : mesh) members.push_back(describe(member));
    described.push_back(json::object{{"members", members}});
  }
  return described;
}

json::array describe(const NameTable& names) {
  json::array described;
  for (const auto& [name, answer] : names) {
    json::array addresses;
    for (const IpAddress& address : answer.addresses) addresses.emplace_back(address.to_string());
    described.push_back(json::object{{"name", name}, {"addresses", addresses}, {"problem", answer.problem}});
  }
  return described;
}

}  // namespace

Agent::Agent(Config config)
    : announcement_results_{metrics_, "agent_announcements_total", "Announcements, by what became of them.", "result"},
      restored_rules_{metrics_.counter("agent_restored_rules_total", "Times that a firewall rule was put back.")},
      failed_reloads_{metrics_.counter("agent_failed_reloads_total", "Reloads refused for a bad configuration.")},
      prober_{config.fixed.vrf} {
  metrics_.gauge("agent_caches", "Caches that are listed or announced.", [this] { return caches().size(); });
  metrics_.gauge("agent_live_caches", "Those that may be named.",
                 [this] { return std::ranges::count(caches(), CacheState::alive, &Directory::Status::state); });
  metrics_.gauge("agent_unresolved_names", "Host names in the database that have no address.", [this] {
    const std::scoped_lock lock{mutex_};
    return std::ranges::count_if(names_.table(), [](const auto& entry) { return entry.second.addresses.empty(); });
  });
  metrics_.gauge("agent_fast_path_interfaces", "Interfaces on which the kernel answers.",
                 [this] { return fast_interfaces(); });

  for (unsigned i = 0; i < config.fixed.threads; ++i) {
    workers_.emplace_back(config.fixed.first_queue + i, config.fixed.fails_closed, shared_);
  }
  if (!config.fixed.fast_path.empty()) load_fast_path(config.fixed.fast_path);
  drop_privileges(config.fixed);
  if (const auto adopted = adopt(std::move(config)); !adopted) fail("{}", adopted.error().message);
}

void Agent::load_fast_path(const std::vector<std::string>& interfaces) {
  try {
    fast_path_.emplace(interfaces, shared_);
  } catch (const std::runtime_error& failure) {
    log::warning("no fast path, so the queue answers: {}", failure.what());
  }
}

Result<> Agent::adopt(Config config) {
  if (!config.takes_announcements()) {
    announce_port_.reset();
  } else if (!announce_port_) {
    auto opened = UdpPort::open(config.fixed.announce_port, "--announce-port");
    if (!opened) return opened.error();
    announce_port_ = std::move(*opened);
  }

  {
    const std::scoped_lock lock{mutex_};
    config_ = std::move(config);
    names_.configure(names_in(config_.caches), config_.resolve_interval);
    directory_.configure(with_addresses(config_.caches, names_.table()), config_.directory, Clock::now());
  }
  rules_.reset();
  ipsec_.read_anew();
  step();
  return {};
}

void Agent::run(const std::function<Result<Config>()>& load_config) {
  const FixedConfig fixed = config_.fixed;
  std::optional<AdminServer> admin;
  if (fixed.admin) admin.emplace(*fixed.admin, metrics_, [this] { return status(); });
  WorkerThreads threads{workers_, shared_.stop};
  std::optional<FirewallRule> rule;
  if (!fixed.no_rule) rule.emplace(config_.rule_plan(), fixed.iptables, restored_rules_);
  if (!host_forwards()) {
    log::warning("this host does not forward packets, so no query will come; set net.ipv4.ip_forward=1");
  }
  log::info("ready: queue {}, threads: {}, caches: {}, announcements {}, rule: {}", fixed.first_queue, fixed.threads,
            config_.caches.size(), announce_port_ ? fmt::format("on port {}", fixed.announce_port) : "off",
            rule ? rule->backend_name() : "your own");
  service::report_ready();

  for (;; service::report_alive()) {
    const Instant deadline = step();
    std::array<pollfd, 6> sources{{{signals_.descriptor(), POLLIN},
                                   {shared_.stop.descriptor(), POLLIN},
                                   {prober_.descriptors()[0], POLLIN},
                                   {prober_.descriptors()[1], POLLIN},
                                   {ipsec_.descriptor(), POLLIN},
                                   {announce_port_ ? announce_port_->descriptor() : -1, POLLIN}}};
    wait_for_any(sources, deadline);
    const auto signal = sources[0].revents != 0 ? std::optional{signals_.wait()} : std::nullopt;
    if (signal == Signal::stop || sources[1].revents != 0) break;
    if (signal == Signal::reload) reload(load_config(), rule);
  }
  log::info("stopping");
  rule.reset();  // First, since the kernel drops what is queued when a queue closes.
  threads.join();
}

Instant Agent::step() {
  const Instant now = Clock::now();
  Instant deadline = ipsec_.update(now);
  const bool has_new_rules = follow_kernel();

  std::unique_lock lock{mutex_};
  deadline = std::min(deadline, names_.update(now));
  if (names_.take_change())
    directory_.configure(with_addresses(config_.caches, names_.table()), config_.directory, now);
  prober_.receive(directory_, now);
  if (announce_port_) {
    announce_port_->receive(
        [&](const Endpoint& source, Bytes datagram) { receive_announcement(source, datagram, now); });
  }
  const Directory::Actions actions = directory_.advance(now);
  lock.unlock();

  if (actions.rotation || has_new_rules) {
    shared_.publish({rules_, actions.rotation ? actions.rotation : shared_.snapshot().rotation});
  }
  if (fast_path_) deadline = std::min(deadline, fast_path_->update(now));
  for (const auto& [cache, state] : actions.changes) log_change(cache, state);
  prober_.send(directory_, actions, now);
  return std::min(deadline, actions.deadline);
}

bool Agent::follow_kernel() {
  const std::string& vrf = config_.fixed.vrf;
  const unsigned vrf_index = vrf.empty() ? 0 : if_nametoindex(vrf.c_str());
  if (rules_ && rules_->ipsec == ipsec_.policies() && rules_->vrf_index == vrf_index) return false;
  if (!vrf.empty() && vrf_index == 0) log::warning("there is no VRF {} yet, so probes use the main table", vrf);
  if (announce_port_) bind_to_vrf(*announce_port_, vrf);
  Rules rules = config_.rules;
  rules.ipsec = ipsec_.policies();
  rules.vrf_index = vrf_index;
  rules_ = std::make_shared<Rules>(std::move(rules));
  return true;
}

void Agent::receive_announcement(const Endpoint& source, Bytes datagram, Instant now) {
  const auto announcement = Announcement::parse(datagram, source.address, config_.rules.keyring.value());
  const AnnouncementResult result =
      announcement ? directory_.receive(*announcement, now) : result_of(announcement.error());
  announcement_results_.count(result);
  if (const auto complaint = complaint_about(result); !complaint.empty()) {
    refusal_log_.warning("refused an announcement from {}: {}", source.address, complaint);
  }
}

void Agent::reload(Result<Config> config, std::optional<FirewallRule>& rule) {
  if (config && config->fixed != config_.fixed) {
    log::warning(
        "a new queue, threads, no-rule, iptables, fail-closed, vrf, announce-port, fast-path, user or admin takes a "
        "restart");
    config->fixed = config_.fixed;
  }
  if (const Result<> adopted = config ? adopt(std::move(*config)) : config.error(); !adopted) {
    failed_reloads_.add();
    log::warning("reload refused, nothing changed: {}", adopted.error().message);
    return;
  }
  if (rule) rule->change(config_.rule_plan());
  log::info("reloaded: listed caches: {}", config_.caches.size());
}

std::vector<Directory::Status> Agent::caches() const {
  const std::scoped_lock lock{mutex_};
  return directory_.status();
}

std::string Agent::status() const {
  const auto count = [](const Counter& counter) { return counter.value(); };
  json::object passed;
  shared_.passed.for_each([&](std::string_view reason, std::uint64_t packets) { passed[reason] = packets; });
  json::array described;
  for (const Directory::Status& cache : caches()) described.push_back(describe(cache));
  const json::array meshes = describe_meshes(*shared_.snapshot().rotation);

  const std::scoped_lock lock{mutex_};
  return serialize(json::object{{"program", "translucent-agent"},
                                {"version", version()},
                                {"queue", config_.fixed.first_queue},
                                {"threads", config_.fixed.threads},
                                {"policy", name_of(config_.directory.policy)},
                                {"edge", config_.rules.is_edge},
                                {"caches", described},
                                {"meshes", meshes},
                                {"names", describe(names_.table())},
                                {"answered", count(shared_.answered)},
                                {"answered_none", count(shared_.answered_none)},
                                {"fast_path_interfaces", fast_interfaces()},
                                {"fast_path_answered", count(shared_.answered_in_kernel)},
                                {"dropped", count(shared_.dropped)},
                                {"passed", passed}});
}

}  // namespace translucent::agent
