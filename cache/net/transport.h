// The calls that move bytes, on a non-blocking socket or through TLS (tls_transport.h). None of them waits.
#pragma once

#include <span>

#include "cache/body/body.h"
#include "cache/net/socket.h"

namespace translucent::cache {

/// How one call went: it moved bytes, has to wait, or failed.
struct Attempt {
  std::size_t size = 0;
  std::optional<Readiness> wait_until;
  ErrorCode failure;

  /// From what a system call returned, and errno.
  static Attempt of(ssize_t result, Readiness needed);
};

class Transport {
 public:
  virtual ~Transport() = default;

  virtual Attempt receive(std::span<char> buffer, bool peek) = 0;
  virtual Attempt send(std::span<const std::string_view> pieces) = 0;
  virtual bool is_closed() const = 0;
};

class SocketTransport final : public Transport {
 public:
  explicit SocketTransport(const Socket& socket) : socket_{socket} {}

  Attempt receive(std::span<char> buffer, bool peek) override;
  Attempt send(std::span<const std::string_view> pieces) override { return send(pieces, false); }
  /// With `has_more`, a last packet that is not full waits for what follows.
  Attempt send(std::span<const std::string_view> pieces, bool has_more);
  /// Of an extent in a file.
  Attempt send(const Extent& extent);
  bool is_closed() const override { return socket_.descriptor() < 0; }

 private:
  const Socket& socket_;
};

}  // namespace translucent::cache
