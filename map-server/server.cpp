#include "map-server/server.h"

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "common/daemon/admin_server.h"
#include "common/daemon/program.h"
#include "common/system/readiness.h"
#include "common/system/service_manager.h"
#include "map-server/memory_directory.h"
#include "map-server/redis_directory.h"

namespace translucent::map {
namespace {

constexpr Duration sweep_interval = 100ms;

std::unique_ptr<Directory> directory_for(const FixedConfig& config) {
  if (config.redis.empty()) return std::make_unique<MemoryDirectory>(config.max_entries);
  return std::make_unique<RedisDirectory>(Redis{config.redis, config.redis_password});
}

}  // namespace

Server::Server(Config config)
    : config_{std::move(config)},
      map_{directory_for(config_.fixed), config_.cache_timeout},
      messages_{metrics_, "map_messages_total", "Messages, by what became of them.", "result"},
      refused_entries_{metrics_.counter("map_refused_entries_total", "Additions beyond --max-entries.")},
      failed_reloads_{metrics_.counter("map_failed_reloads_total", "Reloads refused for a bad configuration.")} {
  metrics_.gauge("map_caches", "Caches that report to this server.", [this] { return summary().caches.size(); });
  metrics_.gauge("map_entries", "Entries in memory.", [this] { return summary().entries.value_or(0); });
}

void Server::run(const std::function<Result<Config>()>& load_config) {
  const auto port = UdpPort::open(config_.fixed.port, "--port");
  if (!port) fail("{}", port.error().message);
  std::optional<AdminServer> admin;
  if (config_.fixed.admin) admin.emplace(*config_.fixed.admin, metrics_, [this] { return status(); });
  log::info("ready: UDP port {}, directory in {}", config_.fixed.port,
            config_.fixed.redis.empty() ? "memory" : "Redis");
  service::report_ready();

  std::array<pollfd, 2> sources{{{signals_.descriptor(), POLLIN}, {port->descriptor(), POLLIN}}};
  for (Instant next_sweep = Clock::now();; wait_for_any(sources, next_sweep)) {
    const auto signal = sources[0].revents != 0 ? std::optional{signals_.wait()} : std::nullopt;
    if (signal == Signal::stop) break;
    if (signal == Signal::reload) reload(load_config());
    port->serve(std::bind_front(&Server::answer, this));
    if (Clock::now() < next_sweep) continue;
    expire_sessions(Clock::now());
    service::report_alive();
    next_sweep = Clock::now() + sweep_interval;
  }
  log::info("stopping");
}

std::vector<std::uint8_t> Server::answer(const Endpoint& source, Bytes datagram) {
  auto message = MapMessage::parse(datagram, *config_.keyring);
  // The signature does not cover the source, so a recorded probe could aim a long answer at any host.
  if (message && message->type == MapMessage::Type::probe && source.address != message->cache.address) {
    message->sequence = MapMessage::default_holders;
  }
  const bool has_wrong_key = !message && message.error() == MapMessage::Refusal::wrong_key;
  if (has_wrong_key) key_log_.warning("ignoring {}: it signs with another key; check --key-file", source.address);
  const Map::Handled handled = message
                                   ? map_.handle(*message, Clock::now())
                                   : Map::Handled{has_wrong_key ? Map::Outcome::wrong_key : Map::Outcome::malformed};
  messages_.count(handled.outcome);
  if (!handled.failure.empty()) directory_log_.warning("caches go without the map for now: {}", handled.failure);
  return handled.reply ? handled.reply->encode(*config_.keyring) : std::vector<std::uint8_t>{};
}

void Server::expire_sessions(Instant now) {
  map_.sweep(now);
  const Summary current{map_.caches(), map_.directory().entry_count(), map_.directory().refused_count()};
  if (current.refused > summary_.refused) {
    refused_entries_.add(current.refused - summary_.refused);
    full_log_.warning("the directory is full, so new objects are not listed; raise --max-entries");
  }
  const std::scoped_lock lock{summary_mutex_};
  summary_ = current;
}

void Server::reload(Result<Config> config) {
  if (!config) {
    failed_reloads_.add();
    log::warning("reload refused, nothing changed: {}", config.error().message);
    return;
  }
  if (config->fixed != config_.fixed) log::warning("all but the key and --cache-timeout takes a restart");
  config_.keyring = config->keyring;
  map_.set_cache_timeout(config->cache_timeout);
  log::info("reloaded");
}

Server::Summary Server::summary() const {
  const std::scoped_lock lock{summary_mutex_};
  return summary_;
}

std::string Server::status() const {
  namespace json = boost::json;
  const Summary now = summary();
  json::array caches;
  for (const Endpoint& cache : now.caches) caches.emplace_back(cache.to_string());
  json::object messages;
  messages_.for_each([&](std::string_view outcome, std::uint64_t count) { messages[outcome] = count; });
  return serialize(json::object{{"program", "translucent-mapd"},
                                {"version", version()},
                                {"directory", config_.fixed.redis.empty() ? "memory" : "redis"},
                                {"entries", now.entries ? json::value(*now.entries) : json::value(nullptr)},
                                {"caches", caches},
                                {"messages", messages}});
}

}  // namespace translucent::map
