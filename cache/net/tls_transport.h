#pragma once

#include "cache/net/tls/endpoint.h"
#include "cache/net/transport.h"

namespace translucent::cache {

/// TLS over another transport, which may itself be TLS, as for a tunnel through --tls-listen.
class TlsTransport final : public Transport {
 public:
  /// `unread` has come from `lower` already, and belongs to the handshake.
  TlsTransport(Transport& lower, TlsStart endpoint, std::string_view unread);

  /// For before the handshake, where `lower` is this socket. If the kernel has TLS, it may then encrypt what is sent.
  void offer_to_kernel(const Socket& socket);
  /// Whatever is written to the socket is then part of the TLS stream.
  bool is_sent_by_kernel() const { return is_sent_by_kernel_; }

  Attempt shake_hands();
  /// Why the handshake failed.
  TlsFailure failure() const;
  /// Tells the other end that nothing more will come, if that takes no wait.
  void end();

  const std::string& name() const { return endpoint_->name; }
  /// By ALPN.
  bool has_agreed_on_http2() const;

  /// Whether it has given all that it has read, and its last read took less than there was room for.
  bool is_drained() const;
  /// Only an end that the other side has announced is `eof`: anyone could cause another.
  Attempt receive(std::span<char> buffer, bool peek) override;
  Attempt send(std::span<const std::string_view> pieces) override;
  bool is_closed() const override { return lower_.is_closed(); }

 private:
  struct Callbacks;

  ssl_st* ssl() const { return endpoint_->ssl.get(); }
  Attempt encrypt_record(std::span<const std::string_view> pieces, std::size_t skipped);
  Attempt flush_records();
  Attempt attempt_of(int result, std::size_t size);

  Transport& lower_;
  std::string unread_;
  TlsStart endpoint_;
  /// Records that go out in one call, and how many of the caller's bytes are in them.
  std::string records_;
  std::size_t bytes_in_records_ = 0;
  bool is_gathering_records_ = false;
  bool is_sent_by_kernel_ = false;
  bool was_last_read_short_ = false;
  bool has_failed_ = false;
  unsigned long error_ = 0;
};

}  // namespace translucent::cache
