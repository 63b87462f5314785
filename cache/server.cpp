#include "cache/server.h"

#include <boost/asio/post.hpp>
#include <poll.h>

#include <future>
#include <thread>

#include "cache/acceptor.h"
#include "cache/access/group_list.h"
#include "cache/admin_actions.h"
#include "cache/announcer.h"
#include "cache/icp_responder.h"
#include "cache/proxy/client_session.h"
#include "cache/status.h"
#include "common/descriptor_limit.h"
#include "common/error.h"
#include "common/service_manager.h"
#include "common/signals.h"

namespace translucent::cache {
namespace {

/// Makes `shutdown` public: it destroys the loop's tasks while what they refer to still exists.
class Loop : public asio::io_context {
 public:
  Loop() : io_context{1} {}
  using io_context::shutdown;
};

std::vector<Descriptor> listen_on_all(std::span<const ListenAddress> places, int type, std::string_view option) {
  std::vector<Descriptor> sockets;
  for (const ListenAddress& where : places) {
    std::ranges::move(listen_on(where, type, option), std::back_inserter(sockets));
  }
  return sockets;
}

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
  void on_each_worker(const std::function<void(Worker&)>& work);

  Config config_;
  std::list<Loop> loops_;
  Shared shared_;
  std::list<Worker> workers_;
  std::optional<Acceptor> acceptor_;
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
  std::vector<Worker*> workers;
  for (Worker& worker : workers_) workers.push_back(&worker);
  acceptor_.emplace(workers, listen_on_all(fixed.listen, SOCK_STREAM, "--listen"),
                    listen_on_all(fixed.intercept_listen, SOCK_STREAM, "--intercept-listen"));
  std::vector<ListenAddress> icp_ports;
  for (const std::uint16_t port : fixed.icp_ports()) icp_ports.push_back({.port = port});
  if (!icp_ports.empty()) icp_.emplace(workers_.front(), listen_on_all(icp_ports, SOCK_DGRAM, "--icp-port"));
  announcer_.emplace(workers_.front());
  for (const auto& method : workers_.front().routing) method->start();
  groups_.emplace(workers_.front(), fixed.disk.directory);
  for (Worker& worker : workers_) worker.config.clients = groups_->access_for(config_);
  if (fixed.admin) {
    const auto status = [this, is_private = fixed.admin->address.is_loopback()] {
      return status_of(shared_, is_private);
    };
    admin_.emplace(*fixed.admin, shared_.metrics, status, admin_actions(workers_.front()), fixed.admin_token);
  }

  for (Loop& loop : loops_) {
    threads_.emplace_back([&loop] {
      const auto even_when_idle = asio::make_work_guard(loop);
      loop.run();
    });
  }
  log::info("ready: HTTP port {}, ICP port {}, threads: {}, discovery {}", fixed.listen.front().port, fixed.icp_port,
            fixed.threads, config_.discovery.enabled ? "on" : "off");
  service::report_ready();
}

Signal Server::wait_for(const Signals& signals) {
  for (;;) {
    shared_.store.retry_removals();
    shared_.activity.offer(shared_.counters.sample(Clock::now()));
    std::array<pollfd, 2> sources{{{signals.descriptor(), POLLIN}, {groups_->news().descriptor(), POLLIN}}};
    wait_for_any(sources, Clock::now() + 1s);
    if (sources[0].revents != 0) return signals.wait();

    const auto access = sources[1].revents != 0 ? std::optional{groups_->access_for(config_)} : std::nullopt;
    // With nothing to do too, so that a worker that hangs silences the watchdog.
    on_each_worker([&](Worker& worker) {
      if (access) worker.config.clients = *access;
    });
    if (access) log::info("the groups of --group-url have changed");
    service::report_alive();
  }
}

Server::~Server() {
  for (Loop& loop : loops_) loop.stop();
  threads_.clear();
  for (Loop& loop : loops_) loop.shutdown();
}

void Server::on_each_worker(const std::function<void(Worker&)>& work) {
  for (Worker& worker : workers_) on_worker(worker, work);
}

void Server::reload(Result<Config> config) {
  // The group is joined only at the start.
  if (config && !config_.fixed.icp_group && std::ranges::any_of(config->hierarchy.peers, &Peer::is_in_group)) {
    config = error("a first multicast peer takes a restart");
  }
  if (!config) {
    reopen_log();
    shared_.counters.failed_reloads.Increment();
    log::warning("reload refused, nothing changed: {}", config.error().message);
    return;
  }
  for (const auto option : config->fixed.differences_from(config_.fixed)) {
    log::warning("a new {} takes a restart", option);
  }
  config->fixed = config_.fixed;
  config_ = std::move(*config);
  config_.clients = groups_->access_for(config_);
  on_each_worker([this](Worker& worker) { worker.config = config_; });
  reopen_log();

  const std::scoped_lock lock{shared_.discoveries.mutex, shared_.peer_table.mutex};
  shared_.peer_table.peers.clear();
  for (const Peer& peer : config_.hierarchy.peers) shared_.peer_table.peers[peer.http];
  shared_.discoveries.table.reset(config_.discovery.next_hop_ttl, config_.discovery.timeout);
  log::info("reloaded");
}

void Server::reopen_log() {
  const auto opened = shared_.access_log.open(config_.access_log);
  if (!opened) log::warning("the access log stays as it was: {}", opened.error().message);
}

void Server::drain(const Signals& signals) {
  on_worker(workers_.front(), [this](Worker&) { acceptor_->stop_deferring(); });
  std::this_thread::sleep_for(last_call);
  on_each_worker([this](Worker& worker) {
    if (&worker == &workers_.front()) {
      announcer_->withdraw();
      for (const auto& method : worker.routing) method->leave();
      acceptor_->stop();
    }
    worker.is_stopping = true;
    worker.lobby.clear();
    for (ClientSession* session : worker.sessions) session->hurry();
  });
  log::info("stopping: client connections: {}", shared_.clients.total());

  const Instant deadline = Clock::now() + config_.drain_timeout;
  pollfd signal{signals.descriptor(), POLLIN};
  while (shared_.clients.total() > 0 && Clock::now() < deadline) {
    service::report_alive();
    if (poll(&signal, 1, 10) > 0 && signals.wait() == Signal::stop) break;
  }
  if (const unsigned left = shared_.clients.total()) log::warning("stopped with connections open: {}", left);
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
