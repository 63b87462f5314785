#include "cache/client/http2/session.h"

#include <nghttp2/nghttp2.h>

#include "cache/client/http2/stream.h"
#include "common/bytes.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// What a stream may upload before upstream has taken any of it.
constexpr std::uint32_t upload_window = 128 * kibibyte;
constexpr std::size_t write_size = 64 * kibibyte;
/// For a client that provokes frames, and does not read them.
constexpr std::size_t max_queued_frames = 1000;
/// A head of the largest size takes four.
constexpr unsigned max_continuations = 8;
constexpr Duration time_to_close = 2s;

}  // namespace

struct Http2Session::Callbacks {
  static Http2Session& of(void* data) { return *static_cast<Http2Session*>(data); }

  static bool begins_request(const nghttp2_frame* frame) {
    return frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST;
  }

  static int on_begin_frame(nghttp2_session* protocol, const nghttp2_frame_hd* frame, void* data) {
    Http2Session& session = of(data);
    session.continuations_ = frame->type == NGHTTP2_CONTINUATION ? session.continuations_ + 1 : 0;
    if (session.continuations_ > max_continuations) return session.end_for_limit("a request's headers do not end");
    if (session.resets_ > max_resets) return session.end_for_limit("it resets too many streams");
    const bool is_flooding = nghttp2_session_get_outbound_queue_size(protocol) > max_queued_frames;
    return is_flooding ? session.end_for_limit("it does not read its replies") : 0;
  }

  static int on_begin_headers(nghttp2_session* /*protocol*/, const nghttp2_frame* frame, void* data) {
    Http2Session& session = of(data);
    if (begins_request(frame))
      session.streams_[frame->hd.stream_id] = std::make_shared<Http2Stream>(session, frame->hd.stream_id);
    return 0;
  }

  static int on_header(nghttp2_session* /*protocol*/, const nghttp2_frame* frame, const std::uint8_t* name,
                       std::size_t name_size, const std::uint8_t* value, std::size_t value_size, std::uint8_t /*flags*/,
                       void* data) {
    Http2Stream* const stream = of(data).find(frame->hd.stream_id);
    // Trailers are dropped, as in HTTP/1.
    if (stream == nullptr || !begins_request(frame)) return 0;
    stream->headers().add(as_text({name, name_size}), as_text({value, value_size}));
    // A little too much gets a 431. A few compressed bytes can stand for any amount.
    return stream->headers().size() > 4 * http::max_head_size ? of(data).end_for_limit("a request's headers do not end")
                                                              : 0;
  }

  static int on_frame(nghttp2_session* /*protocol*/, const nghttp2_frame* frame, void* data) {
    const bool ends_request = (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0 &&
                              (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA);
    if (Http2Stream* const stream = of(data).find(frame->hd.stream_id); stream != nullptr && ends_request)
      stream->end_upload();
    if (begins_request(frame)) of(data).start_serving(frame->hd.stream_id, !ends_request);
    return 0;
  }

  static int on_data(nghttp2_session* protocol, std::uint8_t /*flags*/, std::int32_t id, const std::uint8_t* bytes,
                     std::size_t size, void* data) {
    // Only a stream's own window holds it back, so that one slow upload stops no other.
    nghttp2_session_consume_connection(protocol, size);
    if (Http2Stream* const stream = of(data).find(id)) stream->take_upload(as_text({bytes, size}));
    return 0;
  }

  static int on_frame_sent(nghttp2_session* protocol, const nghttp2_frame* frame, void* /*data*/) {
    const bool ends_reply = (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0 &&
                            (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA);
    // RFC 9113 section 8.1: the rest of the request is not wanted.
    if (ends_reply && nghttp2_session_get_stream_remote_close(protocol, frame->hd.stream_id) == 0) {
      nghttp2_submit_rst_stream(protocol, NGHTTP2_FLAG_NONE, frame->hd.stream_id, NGHTTP2_NO_ERROR);
    }
    return 0;
  }

  static int on_frame_not_sent(nghttp2_session* protocol, const nghttp2_frame* frame, int /*error*/, void* /*data*/) {
    if (frame->hd.type == NGHTTP2_HEADERS)
      nghttp2_submit_rst_stream(protocol, NGHTTP2_FLAG_NONE, frame->hd.stream_id, NGHTTP2_INTERNAL_ERROR);
    return 0;
  }

  static int on_close(nghttp2_session* /*protocol*/, std::int32_t id, std::uint32_t error, void* data) {
    of(data).close_stream(id, error);
    return 0;
  }

  static nghttp2_session* new_protocol(Http2Session& session) {
    nghttp2_session_callbacks* callbacks = nullptr;
    nghttp2_option* options = nullptr;
    nghttp2_session* protocol = nullptr;
    if (nghttp2_session_callbacks_new(&callbacks) != 0 || nghttp2_option_new(&options) != 0) throw std::bad_alloc{};
    nghttp2_session_callbacks_set_on_begin_frame_callback(callbacks, on_begin_frame);
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin_headers);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
    nghttp2_session_callbacks_set_on_frame_not_send_callback(callbacks, on_frame_not_sent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    nghttp2_option_set_no_auto_window_update(options, 1);
    nghttp2_option_set_no_closed_streams(options, 1);
    nghttp2_option_set_max_send_header_block_length(options, 4 * http::max_head_size);
    const int result = nghttp2_session_server_new2(&protocol, callbacks, &session, options);
    nghttp2_session_callbacks_del(callbacks);
    nghttp2_option_del(options);
    if (result != 0) throw std::bad_alloc{};
    return protocol;
  }
};

Http2Session::Http2Session(Sessions& sessions, std::shared_ptr<Connection> connection, ConnectionInfo info,
                           ClientCount::Slot slot)
    : sessions_{sessions},
      connection_{std::move(connection)},
      info_{std::move(info)},
      slot_{std::move(slot)},
      writer_{Waiter::make(sessions.executor())},
      protocol_{Callbacks::new_protocol(*this), nghttp2_session_del} {
  const std::array<nghttp2_settings_entry, 3> settings{{{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, max_streams},
                                                        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, http::max_head_size},
                                                        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, upload_window}}};
  nghttp2_submit_settings(protocol(), NGHTTP2_FLAG_NONE, settings.data(), settings.size());
  nghttp2_session_set_local_window_size(protocol(), NGHTTP2_FLAG_NONE, 0, 8 * upload_window);
  sessions_.counters_.http2_connections.add();
  sessions_.active_.insert(this);
}

Http2Session::~Http2Session() {
  sessions_.active_.erase(this);
}

Task<> Http2Session::run(std::shared_ptr<Http2Session> session) {
  const auto writer_ended = Waiter::make(session->sessions_.executor());
  spawn(session->sessions_.executor(), write_frames(session, writer_ended));
  co_await session->read_frames();

  nghttp2_session_terminate_session(session->protocol(),
                                    session->is_over_limit_ ? NGHTTP2_ENHANCE_YOUR_CALM : NGHTTP2_NO_ERROR);
  for (const auto& [id, stream] : std::exchange(session->streams_, {})) stream->close(false);
  session->has_stopped_reading_ = true;
  session->end_ = std::min(session->end_, Clock::now() + time_to_close);
  session->update_deadline();
  session->flush();

  // Closing with input unread sends a reset, which can destroy the GOAWAY before the client has seen it.
  Connection& connection = *session->connection_;
  for (ErrorCode ended; !ended && session->is_over_limit_;) {
    connection.consume(connection.input().size());
    ended = co_await connection.fill();
  }
  co_await writer_ended->wait();
  connection.close();
}

Task<> Http2Session::read_frames() {
  for (ErrorCode ended; !ended;) {
    const Bytes input = as_bytes(connection_->input());
    if (nghttp2_session_mem_recv(protocol(), input.data(), input.size()) < 0) break;
    connection_->consume(input.size());
    if (sessions_.is_stopping()) shorten_idle_timeout();
    update_deadline();
    flush();
    ended = co_await connection_->fill();
  }
}

Task<> Http2Session::write_frames(std::shared_ptr<Http2Session> session, Waker ended) {
  nghttp2_session* const protocol = session->protocol();
  Connection& connection = *session->connection_;
  for (;;) {
    std::string frames;
    const std::uint8_t* bytes = nullptr;
    for (ssize_t size = 0; frames.size() < write_size && (size = nghttp2_session_mem_send(protocol, &bytes)) > 0;) {
      frames += as_text({bytes, static_cast<std::size_t>(size)});
    }
    if (frames.empty()) {
      if (session->has_stopped_reading_ ||
          (nghttp2_session_want_read(protocol) == 0 && nghttp2_session_want_write(protocol) == 0))
        break;
      co_await session->writer_->wait();
      continue;
    }

    session->writing_since_ = Clock::now();
    session->update_deadline();
    const ErrorCode failure = co_await connection.write(frames);
    session->writing_since_.reset();
    session->update_deadline();
    if (failure) {
      connection.reset();
      break;
    }
  }
  co_await connection.flush_kernel_tls();
  if (!connection.is_closed()) connection.finish_sending();
  session->end_ =
      std::min(session->end_, Clock::now() + (session->sessions_.is_stopping() ? stop_grace : time_to_close));
  session->update_deadline();
  ended->wake();
}

void Http2Session::start_serving(std::int32_t id, bool has_body) {
  const auto stream = streams_.find(id);
  if (stream == streams_.end()) return;
  // Streams that are reset at once would otherwise start any number of tasks.
  if (serving_ >= 2 * max_streams) {
    nghttp2_submit_rst_stream(protocol(), NGHTTP2_FLAG_NONE, id, NGHTTP2_REFUSED_STREAM);
    return;
  }
  ++serving_;
  stream->second->end_headers(has_body);
  spawn(sessions_.executor(), serve(shared_from_this(), stream->second));
}

Task<> Http2Session::serve(std::shared_ptr<Http2Session> session, std::shared_ptr<Http2Stream> stream) {
  const auto count_out = [](Http2Session* owner) {
    if (--owner->serving_ == 0) owner->idle_since_ = Clock::now();
    owner->update_deadline();
  };
  const std::unique_ptr<Http2Session, decltype(count_out)> even_after_an_exception{session.get()};
  // Not from within nghttp2's callback.
  co_await yield(session->sessions_.executor());
  co_await stream->serve();
}

void Http2Session::close_stream(std::int32_t id, std::uint32_t error) {
  const auto closed = streams_.extract(id);
  if (!closed) return;
  const bool is_whole = closed.mapped()->close(error == NGHTTP2_NO_ERROR);
  if (is_whole) return;
  if (const Instant now = Clock::now(); now >= resets_since_ + reset_period) {
    resets_since_ = now;
    resets_ = 0;
  }
  ++resets_;
}

int Http2Session::end_for_limit(std::string_view what) {
  is_over_limit_ = true;
  sessions_.counters_.http2_limits.add();
  sessions_.counters_.http2_log.warning("ended the HTTP/2 connection of {}, since {}", info_.client, what);
  return NGHTTP2_ERR_CALLBACK_FAILURE;
}

void Http2Session::shorten_idle_timeout() {
  if (std::exchange(has_said_goaway_, true)) return;
  nghttp2_submit_goaway(protocol(), NGHTTP2_FLAG_NONE, nghttp2_session_get_last_proc_stream_id(protocol()),
                        NGHTTP2_NO_ERROR, nullptr, 0);
  flush();
}

// Frames that are no request, such as PING, do not keep an idle connection open.
void Http2Session::update_deadline() {
  if (connection_->is_closed()) return;
  const Duration timeout = settings().timeout;
  Instant deadline = end_;
  if (writing_since_) deadline = std::min(deadline, *writing_since_ + timeout);
  if (serving_ == 0 && !has_stopped_reading_) deadline = std::min(deadline, idle_since_ + timeout);
  connection_->set_deadline(deadline);
}

Http2Stream* Http2Session::find(std::int32_t id) const {
  const auto found = streams_.find(id);
  return found == streams_.end() ? nullptr : found->second.get();
}

}  // namespace translucent::cache
