#include "cache/proxy/dial.h"

#include "cache/worker.h"

namespace translucent::cache {

namespace {

/// How long an address may keep the request from trying the next.
constexpr Duration time_per_address = 2s;

}  // namespace

Task<Result<std::vector<IpAddress>, Problem>> locate_origin(Worker& worker, const Request& request) {
  if (request.pinned_address) {
    co_return permitted_addresses({*request.pinned_address}, request, worker.config.destinations);
  }
  auto addresses = co_await worker.resolver.resolve(request.url.host);
  if (addresses) co_return permitted_addresses(std::move(*addresses), request, worker.config.destinations);
  co_return Problem{Problem::Kind::name_not_resolved,
                    fmt::format("Cannot resolve {}: {}.", request.url.host, addresses.error().message)};
}

Task<Dialed> dial_origin(Worker& worker, std::span<const IpAddress> addresses, const http::Url& url) {
  const Instant deadline = Clock::now() + worker.config.connect_timeout;
  std::optional<Problem> first_problem;
  for (const IpAddress& address : addresses) {
    const Endpoint server{address, url.port};
    const auto started = Connection::start(worker.executor, server);
    ErrorCode failure = started ? ErrorCode{} : started.error();
    if (started) {
      const bool is_last = &address == &addresses.back();
      (*started)->set_deadline(is_last ? deadline : std::min(deadline, Clock::now() + time_per_address));
      failure = co_await (*started)->established();
    }
    if (!failure && url.secure) co_return co_await secure(worker, *started, url.host);
    if (!failure) co_return *started;
    if (!first_problem) first_problem = connect_problem(server, failure);
  }
  co_return first_problem.value();
}

Task<Dialed> secure(Worker& worker, std::shared_ptr<Connection> connection, std::string host) {
  connection->set_deadline(Clock::now() + worker.config.connect_timeout);
  const Result<> secured = co_await connection->secure(worker.config.tls, host);
  if (secured) co_return connection;
  co_return Problem{Problem::Kind::tls_failed, fmt::format("TLS with {} failed: {}.", host, secured.error().message)};
}

Task<Dialed> dial_cache(Worker& worker, const Route& route) {
  const auto started = Connection::start(worker.executor, route.proxy);
  if (!started) co_return connect_problem(route.proxy, started.error());
  const Watchdog watchdog{worker.peers, route, *started};
  (*started)->set_deadline(Clock::now() + worker.config.connect_timeout);
  const ErrorCode failure = co_await (*started)->established();
  if (!failure) co_return *started;
  co_return connect_problem(route.proxy, failure == asio::error::operation_aborted ? asio::error::timed_out : failure);
}

Problem connect_problem(const Endpoint& server, ErrorCode failure) {
  return {failure == asio::error::timed_out ? Problem::Kind::connect_timeout : Problem::Kind::cannot_connect,
          fmt::format("Cannot connect to {}: {}.", server, failure.message())};
}

}  // namespace translucent::cache
