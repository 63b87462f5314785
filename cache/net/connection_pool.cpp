#include "cache/net/connection_pool.h"

namespace translucent::cache {
namespace {

constexpr std::size_t max_idle = 256;
/// Less than another cache's default client time-out, so that this side closes first.
constexpr Duration idle_timeout = 30s;
/// A NAT or firewall may have forgotten an idle connection without telling either end.
constexpr Duration acknowledgement_limit = 3s;

}  // namespace

std::shared_ptr<Connection> ConnectionPool::take(const Endpoint& server, std::string_view tls_server) {
  for (auto item = idle_.end(); item != idle_.begin();) {
    if ((--item)->connection->peer() != server || item->connection->tls_server() != tls_server) continue;
    std::shared_ptr<Connection> connection = std::move(item->connection);
    item = idle_.erase(item);
    if (!connection->is_quiet()) continue;
    connection->limit_unacknowledged(acknowledgement_limit);
    return connection;
  }
  return nullptr;
}

void ConnectionPool::put(std::shared_ptr<Connection> connection) {
  if (idle_.size() == max_idle) idle_.pop_front();
  connection->enter_idle();
  idle_.push_back({std::move(connection), Clock::now() + idle_timeout});
  if (!is_timer_set_) close_expired();
}

void ConnectionPool::close_expired() {
  while (!idle_.empty() && idle_.front().expires <= Clock::now()) idle_.pop_front();
  is_timer_set_ = !idle_.empty();
  if (!is_timer_set_) return;
  timer_.expires_at(idle_.front().expires);
  timer_.async_wait([weak = weak_from_this()](ErrorCode cancelled) {
    if (const auto pool = weak.lock(); pool && !cancelled) pool->close_expired();
  });
}

}  // namespace translucent::cache
