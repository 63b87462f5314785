#include "cache/client/tls_acceptor.h"

#include "cache/net/tls/client_hello.h"
#include "cache/net/tls/link.h"

namespace translucent::cache {
namespace {

Task<std::optional<TlsFailure>> read_hello(Connection& connection, std::optional<bool>& refuses) {
  while (!(refuses = refuses_subject_constraints(connection.input()))) {
    if (const ErrorCode failure = co_await connection.fill()) co_return tls_failure_of(failure);
  }
  co_return std::nullopt;
}

}  // namespace

Task<bool> TlsAcceptor::accept(std::shared_ptr<Connection> connection, const ConnectionInfo& info) {
  TlsStart endpoint = endpoint_for(info);
  if (!endpoint) co_return false;
  auto handshake = connection->accept_tls(std::move(endpoint), !settings_.tls.avoids_kernel);
  const bool is_accepted = co_await within_limits(connection, info, std::move(handshake));
  if (is_accepted) counters_.handshakes.count(Handshake::completed);
  if (is_accepted && connection->has_kernel_tls()) counters_.kernel_tls_connections.add();
  co_return is_accepted;
}

Task<std::optional<bool>> TlsAcceptor::refuses_subject_constraints(std::shared_ptr<Connection> connection,
                                                                   const ConnectionInfo& info) {
  std::optional<bool> refuses;
  const bool has_come = co_await within_limits(connection, info, read_hello(*connection, refuses));
  co_return has_come ? refuses : std::nullopt;
}

Task<bool> TlsAcceptor::within_limits(std::shared_ptr<Connection> connection, const ConnectionInfo& info,
                                      Task<std::optional<TlsFailure>> step) {
  if (under_way_.size() - dropped_ == max_under_way) (*std::next(under_way_.begin(), dropped_++))->close();
  const auto place = under_way_.insert(under_way_.end(), connection);
  connection->set_deadline(Clock::now() + timeout());
  const std::optional<TlsFailure> failure = co_await std::move(step);
  under_way_.erase(place);

  if (connection->is_closed()) {
    --dropped_;
    counters_.handshakes.count(Handshake::dropped);
    co_return false;
  }
  if (failure) report(*failure, info);
  co_return !failure;
}

TlsStart TlsAcceptor::endpoint_for(const ConnectionInfo& info) const {
  const TlsSettings& tls = settings_.tls;
  if (info.opened_tunnel)
    return tls.certificates ? tls.certificates->tls_as(info.opened_tunnel->host, WallClock::now()) : nullptr;
  if (info.port == PortKind::tls) return tls.listener ? tls_from_client(tls.listener) : nullptr;
  return tls.peer_keys ? link_from_cache(*tls.peer_keys) : nullptr;
}

void TlsAcceptor::report(const TlsFailure& failure, const ConnectionInfo& info) const {
  using Kind = TlsFailure::Kind;
  Handshake result = Handshake::failed;
  std::string_view advice;
  if (failure.kind == Kind::timeout) result = Handshake::timed_out;
  if (failure.kind == Kind::wrong_name) result = Handshake::wrong_name;
  if (failure.kind == Kind::wrong_key) {
    result = Handshake::wrong_key;
    advice = "; give both the same --peer-key-file";
  }
  if (failure.kind == Kind::alert) result = Handshake::refused_by_client;
  // Some clients just hang up on a certificate that they do not trust.
  if (info.opened_tunnel && (failure.kind == Kind::alert || failure.kind == Kind::other)) {
    advice = "; check that it trusts the root.pem of --authority";
  }
  counters_.handshakes.count(result);
  counters_.handshake_logs.at(static_cast<std::size_t>(result))
      .warning("TLS with the client {}{} failed: {}{}", info.client,
               info.opened_tunnel ? ", as " + info.opened_tunnel->host + "," : "", failure.message, advice);
}

}  // namespace translucent::cache
