// A connection to a client or to a server.
//
//   start ──> established ──> [secure] ──> fill, write ... ──> finish_sending, close or reset
//
// An accepted one begins established. It is held by `shared_ptr`, since a watchdog or an upload may outlive the task
// that made it, and it stays on one worker. When one holder closes it, the others' reads and writes fail.
#pragma once

#include <span>
#include <string_view>

#include "cache/net/kernel_pipe.h"
#include "cache/net/tls_transport.h"

namespace translucent::cache {

/// A TCP connection with an input buffer. One task may read while another writes.
class Connection {
 public:
  /// A socket that was accepted has TCP_NODELAY from its listener.
  Connection(const Executor& executor, Descriptor socket, const Endpoint& peer);
  Connection(const Connection&) = delete;
  ~Connection() { end_tls(); }

  /// One that is still connecting: see `established`.
  static Result<std::shared_ptr<Connection>, ErrorCode> start(const Executor& executor, const Endpoint& server);
  Task<ErrorCode> established();

  /// Starts TLS with a server. It fails if bytes have come before, in clear.
  Task<std::optional<TlsFailure>> secure(TlsStart endpoint);
  /// Starts TLS with a client, within any TLS that there is. `input()` is the start of its handshake.
  /// With `may_use_kernel`, the kernel encrypts what is sent, if it can.
  Task<std::optional<TlsFailure>> accept_tls(TlsStart endpoint, bool may_use_kernel = false);
  bool has_kernel_tls() const { return has_tls() && tls_.front()->is_sent_by_kernel(); }
  bool has_tls() const { return !tls_.empty(); }
  /// The name of the innermost `TlsEndpoint`, or empty in clear.
  std::string_view tls_server() const { return has_tls() ? std::string_view{tls_.back()->name()} : ""; }
  bool has_agreed_on_http2() const { return has_tls() && tls_.back()->has_agreed_on_http2(); }

  const Endpoint& peer() const { return peer_; }
  Endpoint local() const { return socket_.local(); }
  Executor executor() const { return socket_.executor(); }

  /// From now on a read or write fails when nothing has moved, in either direction, for this long.
  void set_idle_timeout(Duration limit);
  /// From now on one fails at this time, however much has moved.
  void set_deadline(Instant deadline);

  /// The connection counts as reset when the peer's kernel leaves sent bytes unacknowledged this long; 0 lifts that.
  void limit_unacknowledged(Duration limit) const;

  /// Until `enter_idle`, the kernel sends a segment after each second of silence. A host that knows nothing of the
  /// connection answers with a reset, as one does that has restarted or has taken over a cluster's address.
  void enable_keepalive();

  std::optional<Instant> waiting_since() const { return socket_.waiting_since(); }

  HangUp hang_up() const { return socket_.hang_up(); }
  void watch_for_hang_up() { socket_.watch_for_hang_up(); }
  void on_hang_up(std::function<void()> notice) { socket_.on_hang_up(std::move(notice)); }
  /// Whether the peer's kernel has yet to acknowledge some of what was written.
  bool has_bytes_in_flight() const;

  /// What has been read and not consumed.
  std::string_view input() const { return {buffer_.get() + start_, end_ - start_}; }
  void consume(std::size_t size) { start_ += size; }
  /// Consumes as much, with no copy: the chunk shares the buffer.
  Chunk share_input(std::size_t size);
  /// Adds at least one byte to `input()`, or fails; with `asio::error::eof` if the peer has finished.
  Task<ErrorCode> fill();

  /// Sends all of `pieces`, with one system call if the socket has room. It uses the views up.
  /// With `has_more`, a last packet that is not full waits for what follows.
  Task<ErrorCode> write(std::span<std::string_view> pieces, bool has_more = false);
  Task<ErrorCode> write(std::string_view bytes);
  /// Sends what the socket has room for now, and returns the rest. That is for `write`, which also tells any failure.
  std::span<std::string_view> write_at_once(std::span<std::string_view> pieces);

  /// Whether bytes go into the socket as they are, so that the next two can spare them a copy.
  bool sends_directly() const { return !has_tls() || (tls_.size() == 1 && has_kernel_tls()); }
  /// Sends the start of `extent`, and returns how much that was. It is 0 after a wait, which outdates an extent in a
  /// file.
  Task<Result<std::size_t, ErrorCode>> write(Extent extent);
  /// Moves some of what `source` has yet to read, which has no TLS. It waits for that as `fill` does, and fails as it
  /// does.
  struct Spliced {
    std::size_t size = 0;  ///< 0, with no failure, if the bytes have to be copied this time.
    ErrorCode read_failure;
    ErrorCode write_failure;
  };
  Task<Spliced> splice_from(Connection& source);

  /// Whether it is open and has nothing to read, as an idle connection should.
  bool is_quiet();
  /// By this side.
  bool is_closed() const { return socket_transport_.is_closed(); }
  /// Frees the buffer, if it is empty, before a long rest.
  void enter_idle();

  /// Until `uncork` or `finish_sending`, only full packets leave. So the end goes in one packet with the last bytes.
  void cork();
  void uncork();
  bool is_corked() const { return is_corked_; }
  /// For before an orderly end. The kernel may hold back the rest of a TLS record while the socket is full, and would
  /// drop it.
  Task<> flush_kernel_tls();
  void finish_sending();
  /// Makes reads and writes under way fail.
  void close();
  /// Closes so that the peer sees an error, not an end.
  void reset();
  /// Gives up the socket, open.
  Descriptor release() { return socket_.release(); }

 private:
  Transport& transport() { return has_tls() ? static_cast<Transport&>(*tls_.back()) : socket_transport_; }
  Task<std::optional<TlsFailure>> shake_hands(TlsStart endpoint, bool may_use_kernel);
  KernelPipe::Lease take_pipe();
  Task<ErrorCode> drain(KernelPipe& pipe, bool has_more);
  void end_tls();
  void make_room();
  void note_progress(std::size_t bytes_moved);
  bool should_yield(std::size_t bytes_moved);
  void note_wait();
  Task<ErrorCode> wait(Readiness readiness);
  Task<ErrorCode> wait_for_renegotiation();

  Socket socket_;
  SocketTransport socket_transport_{socket_};
  std::vector<std::unique_ptr<TlsTransport>> tls_;  ///< Outermost first.
  Endpoint peer_;
  std::optional<Duration> idle_timeout_;
  bool has_keepalive_ = false;
  bool is_corked_ = false;
  std::shared_ptr<KernelPipe::Pool> pipes_;
  std::shared_ptr<char[]> buffer_;
  bool is_buffer_shared_ = false;  ///< What has been consumed may not be overwritten.
  std::size_t capacity_ = 0;
  std::size_t start_ = 0;
  std::size_t end_ = 0;
  bool filled_up_ = false;   ///< The last read took all the room there was, so more is likely to be waiting.
  bool is_drained_ = false;  ///< It took all that there was, so the next would be in vain until more comes.
  mutable Duration unacknowledged_limit_{};
  std::size_t moved_without_waiting_ = 0;
};

/// For a handshake whose connection has failed.
inline TlsFailure tls_failure_of(ErrorCode failure) {
  return {failure == asio::error::timed_out ? TlsFailure::Kind::timeout : TlsFailure::Kind::other, failure.message()};
}

}  // namespace translucent::cache
