#include "cache/net/transport.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "cache/net/tls_sessions.h"

namespace translucent::cache {
namespace {

Attempt plain_attempt(ssize_t result, Readiness needed) {
  if (result > 0) return {.size = static_cast<std::size_t>(result)};
  if (result == 0) return {.failure = asio::error::eof};
  if (errno == EAGAIN) return {.wait_until = needed};
  // `timed_out` is for this side's own deadlines.
  return {.failure = errno == ETIMEDOUT ? ErrorCode{asio::error::connection_reset} : last_error()};
}

ssize_t send_gathered(int socket, std::span<const std::string_view> pieces) {
  // A small message is quicker to join here than for the kernel to fetch in pieces.
  if (std::array<char, 4096> joined; size_of(pieces) <= joined.size()) {
    std::size_t size = 0;
    for (const auto piece : pieces) size += piece.copy(joined.data() + size, piece.size());
    return ::send(socket, joined.data(), size, MSG_NOSIGNAL);
  }
  std::array<iovec, 64> vectors;
  const std::size_t count = std::min(pieces.size(), vectors.size());
  for (std::size_t i = 0; i < count; ++i) vectors[i] = {const_cast<char*>(pieces[i].data()), pieces[i].size()};
  const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = count};
  return sendmsg(socket, &message, MSG_NOSIGNAL);
}

}  // namespace

Transport::Transport(const Socket& socket) : socket_{socket}, tls_{nullptr, SSL_free} {}

void Transport::begin_tls(const TlsContext& context, const HostPort& server) {
  tls_.reset(SSL_new(context.get()));
  tls_server_ = server.to_string();
  if (!tls_ || SSL_set_fd(tls_.get(), socket_.descriptor()) != 1) throw std::bad_alloc{};
  SSL_set_connect_state(tls_.get());
  SSL_set_hostflags(tls_.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  std::string name = server.host.substr(0, server.host.find_last_not_of('.') + 1);
  // With no name to check, any certificate would do.
  if (name.empty() || name.starts_with('.') || SSL_set1_host(tls_.get(), name.c_str()) != 1) {
    SSL_set1_host(tls_.get(), "invalid.invalid");
  }
  if (!IpAddress::parse(name)) SSL_set_tlsext_host_name(tls_.get(), name.data());
  resume_session(*tls_, tls_server_);
}

void Transport::end_tls() {
  if (!tls_ || has_tls_failed_ || socket_.descriptor() < 0) return;
  if ((SSL_get_shutdown(tls_.get()) & SSL_SENT_SHUTDOWN) == 0 && SSL_is_init_finished(tls_.get()) == 1) {
    SSL_shutdown(tls_.get());
  }
  ERR_clear_error();
}

Attempt Transport::tls_attempt(int result, std::size_t size) {
  const int code = SSL_get_error(tls_.get(), result);
  tls_error_ = ERR_peek_error();
  ERR_clear_error();  // The queue belongs to the thread, and would confuse the next connection's call.
  switch (code) {
    case SSL_ERROR_NONE: return {.size = size};
    case SSL_ERROR_WANT_READ: return {.wait_until = Readiness::readable};
    case SSL_ERROR_WANT_WRITE: return {.wait_until = Readiness::writable};
    case SSL_ERROR_ZERO_RETURN: return {.failure = asio::error::eof};
    default: has_tls_failed_ = true; return {.failure = asio::error::connection_reset};
  }
}

Attempt Transport::shake_hands() {
  return tls_attempt(SSL_do_handshake(tls_.get()), 0);
}

TlsFailure Transport::tls_failure() const {
  if (const long verdict = SSL_get_verify_result(tls_.get()); verdict != X509_V_OK) {
    return {TlsFailure::Kind::certificate, X509_verify_cert_error_string(verdict)};
  }
  const char* reason = ERR_reason_error_string(tls_error_);
  const bool is_alert = ERR_GET_LIB(tls_error_) == ERR_LIB_SSL && ERR_GET_REASON(tls_error_) >= SSL_AD_REASON_OFFSET &&
                        ERR_GET_REASON(tls_error_) < SSL_AD_REASON_OFFSET + 256;
  return {is_alert ? TlsFailure::Kind::alert : TlsFailure::Kind::other,
          reason != nullptr ? reason : "the connection was closed"};
}

Attempt Transport::receive(std::span<char> buffer, bool peek) {
  // OpenSSL still has the number of a closed descriptor, which may be another connection's by now.
  if (socket_.descriptor() < 0) return {.failure = asio::error::operation_aborted};
  if (!tls_) {
    return plain_attempt(recv(socket_.descriptor(), buffer.data(), buffer.size(), peek ? MSG_PEEK : 0),
                         Readiness::readable);
  }
  std::size_t size = 0;
  const int result = (peek ? SSL_peek_ex : SSL_read_ex)(tls_.get(), buffer.data(), buffer.size(), &size);
  return tls_attempt(result, size);
}

Attempt Transport::send(std::span<const std::string_view> pieces) {
  if (socket_.descriptor() < 0) return {.failure = asio::error::operation_aborted};
  if (tls_) {
    std::size_t size = 0;
    const int result = SSL_write_ex(tls_.get(), pieces.front().data(), pieces.front().size(), &size);
    return tls_attempt(result, size);
  }
  return plain_attempt(send_gathered(socket_.descriptor(), pieces), Readiness::writable);
}

}  // namespace translucent::cache
