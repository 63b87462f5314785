// One client's HTTP/2 connection (RFC 9113), through nghttp2. One task reads frames, one writes them, and each request
// is an `Http2Stream` with a task of its own. All of them share the session, and run on one worker.
//
//   serving ──> GOAWAY, when it is idle, passes a limit, or the cache stops ──> the last streams end ──> closed
#pragma once

#include <map>

#include "cache/client/request_record.h"
#include "cache/client/sessions.h"

struct nghttp2_session;

namespace translucent::cache {

class Http2Stream;

class Http2Session final : public Session, public std::enable_shared_from_this<Http2Session> {
 public:
  static constexpr std::uint32_t max_streams = 100;
  /// Streams that either side resets, within `reset_period`.
  static constexpr unsigned max_resets = 500;
  static constexpr Duration reset_period = 10s;

  /// `connection` has the start of the client's preface in its input.
  static Task<> run(std::shared_ptr<Http2Session> session);

  Http2Session(Sessions& sessions, std::shared_ptr<Connection> connection, ConnectionInfo info, ClientCount::Slot slot);
  ~Http2Session();

  void shorten_idle_timeout() override;

  // For its streams.
  nghttp2_session* protocol() const { return protocol_.get(); }
  const Connection& connection() const { return *connection_; }
  const ConnectionInfo& info() const { return info_; }
  const ClientSettings& settings() const { return sessions_.settings_; }
  RequestHandler& handler() const { return sessions_.handler_; }
  RequestRecord new_record() const { return {sessions_.log_, sessions_.counters_, info_.client}; }
  /// Null once it is closed.
  Http2Stream* find(std::int32_t id) const;
  /// Something has been given to nghttp2 to send.
  void flush() const { writer_->wake(); }

 private:
  struct Callbacks;

  static Task<> write_frames(std::shared_ptr<Http2Session> session, Waker ended);
  static Task<> serve(std::shared_ptr<Http2Session> session, std::shared_ptr<Http2Stream> stream);

  Task<> read_frames();
  void start_serving(std::int32_t id, bool has_body);
  void close_stream(std::int32_t id, std::uint32_t error);
  /// Returns what makes nghttp2 give the connection up.
  int end_for_limit(std::string_view what);
  void update_deadline();

  Sessions& sessions_;
  std::shared_ptr<Connection> connection_;
  const ConnectionInfo info_;
  ClientCount::Slot slot_;
  std::shared_ptr<Waiter> writer_;
  std::unique_ptr<nghttp2_session, void (*)(nghttp2_session*)> protocol_;
  std::map<std::int32_t, std::shared_ptr<Http2Stream>> streams_;

  /// The streams' tasks, which outlast a reset by a turn of the loop.
  std::size_t serving_ = 0;
  Instant idle_since_ = Clock::now();
  std::optional<Instant> writing_since_;
  /// When the connection is closed, whatever is still under way.
  Instant end_ = Instant::max();
  bool is_over_limit_ = false;
  bool has_stopped_reading_ = false;
  bool has_said_goaway_ = false;
  Instant resets_since_ = Clock::now();
  unsigned resets_ = 0;
  unsigned continuations_ = 0;
};

}  // namespace translucent::cache
