#include "router-agent/agent.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>
#include <poll.h>

#include "common/admin_server.h"
#include "common/program.h"
#include "router-agent/firewall_rule.h"

namespace translucent::agent {

Agent::Agent(Config config)
    : config_{std::move(config)},
      database_{config_.caches},
      answered_{metrics_.counter("agent_answered_total", "Queries answered with a next hop.")},
      passed_{metrics_, "agent_passed_total", "Packets passed on untouched.", "reason"},
      failed_reloads_{metrics_.counter("agent_failed_reloads_total", "Reloads refused for a bad configuration.")},
      queue_{static_cast<std::uint16_t>(config_.queue)} {}

void Agent::run(const std::function<Result<Config>()>& load_config) {
  std::optional<AdminServer> admin;
  if (config_.admin) admin.emplace(*config_.admin, metrics_, [this] { return status(); });
  const FirewallRule rule{static_cast<std::uint16_t>(config_.queue)};
  if (const auto forwarding = read_small_file("/proc/sys/net/ipv4/ip_forward"); forwarding && *forwarding == "0\n") {
    log::warning("this host does not forward packets, so no query will come; set net.ipv4.ip_forward=1");
  }
  log::info("ready: queue {}, caches: {}", config_.queue, config_.caches.size());

  std::array<pollfd, 2> sources{{{queue_.descriptor(), POLLIN}, {signals_.descriptor(), POLLIN}}};
  for (;;) {
    checked(TEMP_FAILURE_RETRY(poll(sources.data(), sources.size(), -1)), "wait for packets");
    if (sources[0].revents != 0) serve_batch();
    if (sources[1].revents == 0) continue;
    const Signal signal = signals_.wait();
    if (signal == Signal::stop) break;
    if (signal == Signal::reload) reload(load_config());
  }
  log::info("stopping");
}

void Agent::serve_batch() {
  const Instant now = Clock::now();
  fates_.clear();
  for (const QueuedPacket& packet : queue_.receive()) fates_.push_back({packet.id, prepare_answer(packet, now)});

  auto outcome = sender_.send().begin();
  for (auto& [id, fate] : fates_) {
    if (fate != Fate::drop) continue;
    if (const int code = *outcome++; code != 0) {
      fate = pass_unanswered(code);
    } else {
      answered_.Increment();
    }
  }
  queue_.settle(fates_);
}

Fate Agent::prepare_answer(const QueuedPacket& packet, Instant now) {
  const IpAddress router = addresses_.facing(packet.interface_index, now);
  const Verdict verdict = decide(packet.bytes, router, database_, config_.exempt);
  if (const auto* pass = std::get_if<Pass>(&verdict)) {
    passed_.count(pass->reason);
    return Fate::accept;
  }

  const auto& answer = std::get<Answer>(verdict);
  const auto reply = write_packet(answer, config_.keyring, sender_.next_buffer());
  if (!reply) return pass_unanswered(EMSGSIZE);
  sender_.add(*reply, answer.to.address);
  return Fate::drop;
}

Fate Agent::pass_unanswered(int code) {
  passed_.count(PassReason::reply_failed);
  send_failures_.warning("cannot send an answer, so its query passes on: {}",
                         code == EPERM ? "the OUTPUT chain refuses it; allow UDP from port 3130" : errno_text(code));
  return Fate::accept;
}

void Agent::reload(Result<Config> config) {
  if (!config) {
    failed_reloads_.Increment();
    log::warning("reload refused, nothing changed: {}", config.error().message);
    return;
  }
  if (config->queue != config_.queue || config->admin != config_.admin) {
    log::warning("a new queue or admin address takes a restart");
    config->queue = config_.queue;
    config->admin = config_.admin;
  }
  const std::scoped_lock lock{config_mutex_};
  config_ = std::move(*config);
  database_ = CacheDatabase{config_.caches};
  log::info("reloaded: caches: {}", config_.caches.size());
}

std::string Agent::status() const {
  boost::json::object passed;
  passed_.for_each([&](std::string_view reason, std::uint64_t count) { passed[reason] = count; });

  const std::scoped_lock lock{config_mutex_};
  boost::json::array caches;
  for (const Cache& cache : config_.caches) {
    caches.push_back(boost::json::object{{"address", cache.icp.address.to_string()}, {"icp_port", cache.icp.port}});
  }
  return serialize(boost::json::object{{"program", "translucent-agent"},
                                       {"version", version()},
                                       {"queue", config_.queue},
                                       {"policy", config_.policy},
                                       {"caches", caches},
                                       {"answered", static_cast<std::uint64_t>(answered_.Value())},
                                       {"passed", passed}});
}

}  // namespace translucent::agent
