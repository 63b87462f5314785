#include "cache/app/server.h"

#include <boost/asio/post.hpp>
#include <poll.h>

#include <future>
#include <thread>

#include "cache/admin/actions.h"
#include "cache/admin/certificate_watch.h"
#include "cache/admin/group_list.h"
#include "cache/admin/status.h"
#include "cache/app/worker.h"
#include "cache/client/acceptor.h"
#include "cache/net/passed_sockets.h"
#include "cache/peering/announcer.h"
#include "cache/peering/icp_responder.h"
#include "cache/store/bucket/bucket_store.h"
#include "cache/store/disk/disk_set.h"
#include "cache/sync/allocator.h"
#include "common/error.h"
#include "common/system/descriptor_limit.h"
#include "common/system/service_manager.h"
#include "common/system/signals.h"

namespace translucent::cache {
namespace {

/// Makes `shutdown` public: it destroys the loop's tasks while what they refer to still exists.
class Loop : public asio::io_context {
 public:
  Loop() : io_context{1} {}
  using io_context::shutdown;
};

/// Runs `work` on the worker's thread, and waits for it.
void on_worker(Worker& worker, const std::function<void(Worker&)>& work) {
  const auto task = std::make_shared<std::packaged_task<void(Worker&)>>(work);
  std::future<void> done = task->get_future();
  asio::post(worker.executor, [task, &worker] { (*task)(worker); });
  done.get();
}

class Server {
 public:
  explicit Server(const Config& config);
  ~Server();

  void start();
  void reload(Result<Config> config);
  void reopen_log();
  /// Does the main thread's chores until a signal comes.
  Signal wait_for(const Signals& signals);
  void drain(const Signals& signals);

 private:
  void start_serving_clients();
  void start_peering();
  void start_admin();
  void on_each_worker(const std::function<void(Worker&)>& work);
  void save_next_hops();
  void announce_offline();

  Config config_;
  /// As in `config_`, for other threads.
  std::atomic<bool> is_offline_ = false;
  std::list<Loop> loops_;
  Shared shared_;
  std::list<Worker> workers_;
  CertificateWatch certificates_{shared_.metrics};
  // These run on the first worker.
  std::optional<Acceptor> acceptor_;
  std::optional<CacheLoad> load_;
  std::optional<IcpResponder> icp_;
  std::optional<Announcer> announcer_;
  std::optional<GroupList> groups_;
  std::optional<AdminServer> admin_;
  std::vector<std::jthread> threads_;
};

Server::Server(const Config& config) : config_{config}, loops_(config.fixed.threads), shared_{config} {
  for (Loop& loop : loops_) workers_.emplace_back(loop.get_executor(), config, shared_);
}

void Server::start() {
  const FixedConfig& fixed = config_.fixed;
  if (const auto opened = shared_.access_log.open(config_.access_log); !opened) fail("{}", opened.error().message);
  announce_offline();
  start_serving_clients();
  start_peering();
  start_admin();

  for (unsigned arena = 0; Loop & loop : loops_) {
    if (!threads_.empty() && threads_.size() % workers_per_arena == 0) arena = add_arena();
    threads_.emplace_back([&loop, arena] {
      use_arena(arena);
      const auto even_when_idle = asio::make_work_guard(loop);
      loop.run();
    });
  }
  log::info("ready: HTTP port {}, ICP port {}, threads: {}, discovery {}",
            fixed.listen.empty() ? "none" : std::to_string(fixed.listen.front().port), fixed.icp_port, fixed.threads,
            config_.routing.discovery.enabled ? "on" : "off");
  service::report_ready();
}

void Server::start_serving_clients() {
  std::vector<Acceptor::Worker> takers;
  for (Worker& worker : workers_) takers.push_back({worker.sessions, worker.config.client.connections, worker.handler});
  acceptor_.emplace(std::move(takers), shared_.clients);

  const FixedConfig& fixed = config_.fixed;
  std::vector<ListenAddress> all = fixed.listen;
  for (const auto* more : {&fixed.intercept_listen, &fixed.tls_listen})
    all.insert(all.end(), more->begin(), more->end());
  drop_stored_sockets(all);
  for (const auto& [places, kind, option] : {std::tuple{&fixed.listen, PortKind::proxy, "--listen"},
                                             {&fixed.intercept_listen, PortKind::intercept, "--intercept-listen"},
                                             {&fixed.tls_listen, PortKind::tls, "--tls-listen"}}) {
    for (const ListenAddress& place : *places) {
      for (Descriptor& socket : listen_on(place, SOCK_STREAM, option)) acceptor_->add(std::move(socket), kind);
    }
  }
}

void Server::start_peering() {
  Worker& first = workers_.front();
  const Config& config = first.config;
  if (const auto saved = shared_.cache.store.disks().read_file("next-hops")) shared_.routing.discoveries.load(*saved);
  load_.emplace(shared_.clients, config.client.connections, config.fixed.threads);

  std::vector<Descriptor> icp_sockets;
  for (const std::uint16_t port : config.fixed.icp_ports()) {
    std::ranges::move(listen_on({.port = port}, SOCK_DGRAM, "--icp-port"), std::back_inserter(icp_sockets));
  }
  if (!icp_sockets.empty()) {
    icp_.emplace(first.executor, config.icp(), shared_.cache.store, first.router, first.resolver,
                 shared_.routing.icp_client, *load_, shared_.metrics, std::move(icp_sockets));
  }
  announcer_.emplace(first.executor, config.announce, config.routing.keyring(), config.fixed, first.resolver, *load_,
                     shared_.metrics);
  for (const auto& method : first.router.methods()) method->start();
}

void Server::start_admin() {
  const FixedConfig& fixed = config_.fixed;
  Worker& first = workers_.front();
  groups_.emplace(first.executor, first.config.groups, first.responder, shared_.metrics, shared_.cache.store.disks());
  for (Worker& worker : workers_) worker.config.client.clients = groups_->access_for(config_.groups);
  if (!fixed.admin) return;

  const StatusSources sources{shared_.identity, shared_.counters,        shared_.cache.store, shared_.routing,
                              shared_.clients,  shared_.origins.outages, is_offline_};
  const auto status = [sources, is_private = fixed.admin->address.is_loopback()] {
    return status_of(sources, is_private);
  };
  const ActionTargets targets{first.executor,        first.config.client,    first.config.caching, shared_.cache.store,
                              first.url_purger,      first.router,           first.resolver,       shared_.counters,
                              first.config.upstream, shared_.origins.outages};
  admin_.emplace(*fixed.admin, shared_.metrics, status, admin_actions(targets), fixed.admin_token);
}

void Server::announce_offline() {
  const bool is_offline = config_.upstream.is_offline;
  if (is_offline_.exchange(is_offline) != is_offline)
    log::info("{}", is_offline ? "offline: no origin is asked" : "no longer offline");
}

void Server::save_next_hops() {
  if (const auto text = shared_.routing.discoveries.text_to_save())
    shared_.cache.store.disks().keep_file("next-hops", *text);
}

Signal Server::wait_for(const Signals& signals) {
  for (;;) {
    save_next_hops();
    shared_.cache.store.maintain();
    shared_.counters.live.stop_if_unread(Clock::now());
    certificates_.check(config_.client.tls, WallClock::now());
    shared_.counters.activity.offer(shared_.counters.sample(Clock::now()));
    std::array<pollfd, 2> sources{{{signals.descriptor(), POLLIN}, {groups_->changed().descriptor(), POLLIN}}};
    wait_for_any(sources, Clock::now() + 1s);
    if (sources[0].revents != 0) return signals.wait();

    const auto access = sources[1].revents != 0 ? std::optional{groups_->access_for(config_.groups)} : std::nullopt;
    // With nothing to do too, so that a worker that hangs silences the watchdog.
    on_each_worker([&](Worker& worker) {
      if (access) worker.config.client.clients = *access;
    });
    if (access) log::info("the groups of --group-url have changed");
    service::report_alive();
  }
}

Server::~Server() {
  for (Loop& loop : loops_) loop.stop();
  threads_.clear();
  // Their jobs wake tasks.
  shared_.cache.hashers.finish();
  shared_.logins.stop();
  for (Loop& loop : loops_) loop.shutdown();
  // A thread that waits for a dead disk cannot be ended.
  if (!shared_.cache.store.disks().stop()) std::_Exit(0);
}

void Server::on_each_worker(const std::function<void(Worker&)>& work) {
  for (Worker& worker : workers_) on_worker(worker, work);
}

void Server::reload(Result<Config> config) {
  // The group is joined only at the start.
  if (config && !config_.fixed.icp_group && std::ranges::any_of(config->routing.hierarchy.peers, &Peer::is_in_group)) {
    config = error("a first multicast peer takes a restart");
  }
  if (config && !config_.fixed.tls_listen.empty() && !config->client.tls.listener) {
    config = error("--tls-listen needs its certificate until a restart");
  }
  if (!config) {
    reopen_log();
    shared_.counters.failed_reloads.add();
    log::warning("reload refused, nothing changed: {}", config.error().message);
    return;
  }
  for (const auto option : config->fixed.differences_from(config_.fixed)) {
    log::warning("a new {} takes a restart", option);
  }
  config->keep_fixed(config_.fixed);
  config_ = std::move(*config);
  config_.client.clients = groups_->access_for(config_.groups);
  on_each_worker([this](Worker& worker) { worker.config = config_; });
  reopen_log();

  shared_.routing.reset(config_.routing);
  certificates_.reset();
  announce_offline();
  log::info("reloaded");
}

void Server::reopen_log() {
  const auto opened = shared_.access_log.open(config_.access_log);
  if (!opened) log::warning("the access log stays as it was: {}", opened.error().message);
}

void Server::drain(const Signals& signals) {
  save_next_hops();
  on_worker(workers_.front(), [this](Worker&) { acceptor_->stop_deferring(); });
  std::this_thread::sleep_for(stop_grace);
  on_each_worker([this](Worker& worker) {
    if (&worker == &workers_.front()) {
      announcer_->withdraw();
      for (const auto& method : worker.router.methods()) method->stop();
      if (icp_) icp_->stop();
      acceptor_->stop();
    }
    worker.sessions.stop();
  });
  log::info("stopping: client connections: {}", shared_.clients.total());

  const Instant deadline = Clock::now() + config_.drain_timeout;
  pollfd signal{signals.descriptor(), POLLIN};
  // What was fetched last is what the next cache would otherwise lack.
  const BucketStore* const bucket = shared_.cache.store.bucket();
  const auto is_uploading = [bucket] {
    return bucket != nullptr && bucket->outbox().is_busy() && bucket->connection().is_up();
  };
  for (Instant next_chores = Clock::now();
       (shared_.clients.total() > 0 || is_uploading()) && Clock::now() < deadline;) {
    if (Clock::now() >= next_chores) {
      shared_.cache.store.maintain();
      next_chores += 1s;
    }
    service::report_alive();
    if (poll(&signal, 1, 10) > 0 && signals.wait() == Signal::stop) break;
  }
  if (const unsigned left = shared_.clients.total()) log::warning("stopped with connections open: {}", left);
  if (const std::size_t left = bucket != nullptr ? bucket->outbox().size() : 0)
    log::warning("stopped with uploads or purges that the bucket has not got: {}", left);
}

}  // namespace

void serve(const Config& config, const std::function<Result<Config>()>& load_config) {
  const Signals signals;
  raise_descriptor_limit();
  Server server{config};
  server.start();
  for (Signal signal = server.wait_for(signals); signal != Signal::stop; signal = server.wait_for(signals)) {
    if (signal == Signal::reload) {
      server.reload(load_config());
    } else {
      server.reopen_log();
    }
  }
  server.drain(signals);
}

}  // namespace translucent::cache
