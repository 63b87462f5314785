// The calls that move bytes on a non-blocking socket, in clear or under TLS. None of them waits.
#pragma once

#include <span>

#include "cache/net/socket.h"
#include "cache/net/tls_context.h"
#include "common/host_port.h"

struct ssl_st;

namespace translucent::cache {

/// How one call went: it moved bytes, has to wait, or failed.
struct Attempt {
  std::size_t size = 0;
  std::optional<Readiness> wait_until;
  ErrorCode failure;
};

inline std::size_t size_of(std::span<const std::string_view> pieces) {
  std::size_t size = 0;
  for (const auto piece : pieces) size += piece.size();
  return size;
}

struct TlsFailure {
  enum class Kind { certificate, alert, timeout, other };

  Kind kind = Kind::other;
  std::string message;
};

class Transport {
 public:
  explicit Transport(const Socket& socket);

  /// From here on, everything is under TLS with a server that has a certificate for its host.
  void begin_tls(const TlsContext& context, const HostPort& server);
  /// Tells the server that nothing more will come, if that takes no wait.
  void end_tls();
  Attempt shake_hands();
  /// Why the handshake failed.
  TlsFailure tls_failure() const;
  /// "HOST:PORT", or empty in clear.
  const std::string& tls_server() const { return tls_server_; }

  /// Under TLS, only an end that the server has announced is `eof`: anyone could cause another.
  Attempt receive(std::span<char> buffer, bool peek = false);
  Attempt send(std::span<const std::string_view> pieces);

 private:
  Attempt tls_attempt(int result, std::size_t size);

  const Socket& socket_;
  std::string tls_server_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
  bool has_tls_failed_ = false;
  unsigned long tls_error_ = 0;
};

}  // namespace translucent::cache
