#include "cache/client/http2/stream.h"

#include <boost/asio/bind_cancellation_slot.hpp>
#include <boost/asio/co_spawn.hpp>
#include <nghttp2/nghttp2.h>

#include "cache/net/tunnel.h"
#include "cache/policy/privacy.h"
#include "common/bytes.h"

namespace translucent::cache {
namespace {

/// A body can give up only when it is polled.
constexpr Duration time_between_polls = 5s;
/// A stream that only works, and gives nothing, must not keep the worker to itself.
constexpr int polls_per_frame = 16;

std::vector<nghttp2_nv> name_value_pairs(const http::Fields& fields) {
  const auto bytes_of = [](const std::string& text) { return const_cast<std::uint8_t*>(as_bytes(text).data()); };
  std::vector<nghttp2_nv> pairs;
  for (const auto& [name, value] : fields)
    pairs.push_back({bytes_of(name), bytes_of(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE});
  return pairs;
}

}  // namespace

/// The request's body, for a task on this worker. The client's window bounds it, and opens as it is read.
class Http2Stream::Upload final : public BodyStream {
 public:
  explicit Upload(std::function<void(std::size_t)> on_read) : on_read_{std::move(on_read)} {}

  void append(std::string_view bytes) {
    arrived_ += bytes;
    reader_.wake_all();
  }

  /// The first ending counts.
  void end(Flow ending) {
    if (state_ == Flow::waiting) state_ = ending;
    on_read_ = nullptr;
    reader_.wake_all();
  }

  bool is_broken() const { return state_ == Flow::broken; }

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    given_ = std::exchange(arrived_, {});
    if (!given_.empty()) pieces.emplace_back(given_);
    if (!given_.empty() && on_read_) on_read_(given_.size());
    if (state_ == Flow::waiting) reader_.add(waker);
    return state_;
  }

 private:
  std::function<void(std::size_t)> on_read_;
  std::string arrived_;
  std::string given_;
  Flow state_ = Flow::waiting;
  WaitList reader_;
};

Http2Stream::Http2Stream(Http2Session& session, std::int32_t id)
    : session_{session},
      id_{id},
      waiter_{Waiter::make(session.connection().executor())},
      record_{session.new_record()},
      upload_{std::make_shared<Upload>([this](std::size_t size) {
        nghttp2_session_consume_stream(session_.protocol(), id_, size);
        session_.flush();
      })} {}

void Http2Stream::take_upload(std::string_view bytes) {
  upload_->append(bytes);
}

void Http2Stream::end_upload() {
  upload_->end(Flow::end);
}

std::shared_ptr<BodyStream> Http2Stream::start_upload() {
  return upload_;
}

bool Http2Stream::close(bool has_no_error) {
  is_closed_ = true;
  has_sent_all_ = has_sent_all_ && has_no_error;
  upload_->end(Flow::broken);
  if (upload_->is_broken())
    upload_problem_ = {Problem::Kind::bad_request, "The request's body stopped before its end."};
  waiter_->wake();
  if (std::exchange(is_awaiting_reply_, false)) {
    record_.end(Reply::none(), 0, true, {});
    cancellation_.emit(asio::cancellation_type::terminal);
  }
  return has_sent_all_;
}

void Http2Stream::reset(std::uint32_t error) {
  if (is_closed_) return;
  nghttp2_submit_rst_stream(session_.protocol(), NGHTTP2_FLAG_NONE, id_, error);
  session_.flush();
}

Task<> Http2Stream::serve() {
  if (is_closed_) co_return;
  std::optional<Reply> reply = co_await answer();
  if (!reply) co_return;

  const WallTime now = WallClock::now();
  const std::shared_ptr<Connection> tunnel = reply->tunnel_connection;
  if (tunnel) reply->body = carry_as_streams(tunnel, upload_);
  if (!is_closed_) submit(*reply, now);
  co_await send_body();

  body_.reset();
  if (tunnel) {
    tunnel->close();
    record_.end_tunnel(*reply, bytes_sent_);
  } else {
    record_.end(*reply, bytes_sent_, !has_sent_all_, now);
  }
}

Task<std::optional<Reply>> Http2Stream::answer() {
  RequestHandler& handler = session_.handler();
  auto parsed = std::exchange(headers_, {}).finish(has_body_);
  record_.begin(parsed ? parsed->head.method : std::string_view{}, session_.settings().logs_requests);
  if (!parsed) co_return handler.refuse(parsed.error());
  // Such a login is for a whole connection, and this one has other streams.
  if (policy::logs_connection_in(parsed->head.fields)) {
    reset(NGHTTP2_HTTP_1_1_REQUIRED);
    co_return std::nullopt;
  }

  is_head_ = parsed->head.has_method("HEAD");
  Dispatch dispatched = dispatch(std::move(parsed->head), parsed->framing, connection_info(), session_.settings(),
                                 handler.identity(), record_.is_logged());
  record_.note(dispatched);
  const bool is_purge = dispatched.action == Dispatch::Action::purge;
  RequestHandler::Answer answer = handler.answer(std::move(dispatched), *this);
  if (auto* const hit = std::get_if<Reply>(&answer)) co_return std::move(*hit);
  auto& pending = std::get<Task<Reply>>(answer);
  // That is carried out whole, even if the client leaves.
  if (is_purge) co_return co_await std::move(pending);

  is_awaiting_reply_ = true;
  auto cancellable = asio::bind_cancellation_slot(cancellation_.slot(), asio::use_awaitable_t<Executor>{});
  auto search = asio::co_spawn(session_.connection().executor(), std::move(pending), cancellable);
  Reply reply = co_await std::move(search);
  if (!std::exchange(is_awaiting_reply_, false)) co_return std::nullopt;
  co_return reply;
}

Task<> Http2Stream::send_interim(http::ResponseHead head) {
  if (is_closed_) co_return;
  head.fields.erase_hop_by_hop();
  const http::Fields fields = http2_fields_of(head);
  const auto pairs = name_value_pairs(fields);
  nghttp2_submit_headers(session_.protocol(), NGHTTP2_FLAG_NONE, id_, nullptr, pairs.data(), pairs.size(), nullptr);
  session_.flush();
}

void Http2Stream::submit(Reply& reply, WallTime now) {
  const http::Fields fields = http2_fields_of(reply, now);
  for (const auto& [name, value] : fields) bytes_sent_ += name.size() + value.size();
  if (reply.head->head.may_have_body() && !is_head_) body_ = std::move(reply.body);
  reply.body.reset();
  has_sent_all_ = !body_;

  const nghttp2_data_provider provider{{},
                                       [](nghttp2_session*, std::int32_t id, std::uint8_t* buffer, std::size_t size,
                                          std::uint32_t* flags, nghttp2_data_source*, void* session) {
                                         Http2Stream* const stream = static_cast<Http2Session*>(session)->find(id);
                                         return stream != nullptr ? stream->read_body({buffer, size}, *flags)
                                                                  : ssize_t{NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE};
                                       }};
  const auto pairs = name_value_pairs(fields);
  if (nghttp2_submit_response(session_.protocol(), id_, pairs.data(), pairs.size(), body_ ? &provider : nullptr) != 0)
    reset(NGHTTP2_INTERNAL_ERROR);
  session_.flush();
}

Task<> Http2Stream::send_body() {
  const Duration timeout = session_.settings().timeout;
  for (last_progress_ = Clock::now(); !is_closed_;) {
    co_await waiter_->wait(std::min(Clock::now() + time_between_polls, last_progress_ + timeout));
    if (is_closed_) break;
    if (std::exchange(is_deferred_, false)) {
      last_progress_ = Clock::now();
      nghttp2_session_resume_data(session_.protocol(), id_);
      session_.flush();
    } else if (Clock::now() >= last_progress_ + timeout) {
      // The client gives it no window.
      last_progress_ = Clock::now();
      reset(NGHTTP2_CANCEL);
    }
  }
}

ssize_t Http2Stream::read_body(std::span<std::uint8_t> buffer, std::uint32_t& flags) {
  if (flow_ == Flow::waiting && unsent_.empty()) flow_ = Flow::more;
  for (int polls = 0; unsent_.empty() && flow_ == Flow::more && polls < polls_per_frame; ++polls) {
    flow_ = body_->poll(unsent_, waiter_);
    std::erase(unsent_, std::string_view{});
  }

  std::size_t size = 0;
  for (std::string_view& piece : unsent_) {
    const std::size_t taken = piece.copy(reinterpret_cast<char*>(buffer.data()) + size, buffer.size() - size);
    piece.remove_prefix(taken);
    size += taken;
  }
  std::erase(unsent_, std::string_view{});
  bytes_sent_ += size;
  last_progress_ = Clock::now();

  has_sent_all_ = unsent_.empty() && flow_ == Flow::end;
  if (has_sent_all_) flags |= NGHTTP2_DATA_FLAG_EOF;
  if (size > 0 || has_sent_all_) return static_cast<ssize_t>(size);
  // That resets the stream, so that the client cannot take it for whole.
  if (flow_ == Flow::broken || flow_ == Flow::lost) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
  is_deferred_ = true;
  if (flow_ == Flow::more) waiter_->wake();
  return NGHTTP2_ERR_DEFERRED;
}

}  // namespace translucent::cache
