// One request on an HTTP/2 connection.
//
//   headers come ──> serve: dispatch, answer ──> nghttp2 pulls the body as the client's window allows ──> closed
//
// The session holds it until nghttp2 closes it, and its task until the reply is logged. It may be closed at any point,
// which cancels the search for its reply.
#pragma once

#include "cache/client/http2/headers.h"
#include "cache/client/http2/session.h"

namespace translucent::cache {

class Http2Stream final : public Downstream {
 public:
  Http2Stream(Http2Session& session, std::int32_t id);

  // What the client sends.
  Http2Headers& headers() { return headers_; }
  void end_headers(bool has_body) { has_body_ = has_body; }
  void take_upload(std::string_view bytes);
  void end_upload();
  /// Returns whether the whole reply has gone.
  bool close(bool has_no_error);

  Task<> serve();

  const ConnectionInfo& connection_info() const override { return session_.info(); }
  Endpoint local() const override { return session_.connection().local(); }
  const std::shared_ptr<Waiter>& waiter() const override { return waiter_; }
  std::shared_ptr<BodyStream> start_upload() override;
  const std::optional<Problem>& upload_problem() const override { return upload_problem_; }
  Task<> send_interim(http::ResponseHead head) override;

 private:
  class Upload;

  /// Nothing if the stream has been reset instead.
  Task<std::optional<Reply>> answer();
  void submit(Reply& reply, WallTime now);
  Task<> send_body();
  /// For nghttp2: a size, or one of its errors.
  ssize_t read_body(std::span<std::uint8_t> buffer, std::uint32_t& flags);
  void reset(std::uint32_t error);

  Http2Session& session_;
  const std::int32_t id_;
  std::shared_ptr<Waiter> waiter_;
  RequestRecord record_;
  asio::cancellation_signal cancellation_;
  bool is_awaiting_reply_ = false;
  Http2Headers headers_;
  bool has_body_ = false;
  bool is_head_ = false;
  std::shared_ptr<Upload> upload_;
  std::optional<Problem> upload_problem_;

  std::unique_ptr<BodyStream> body_;
  std::vector<std::string_view> unsent_;
  Flow flow_ = Flow::more;
  bool is_deferred_ = false;  ///< nghttp2 has been told that no bytes are at hand.
  Instant last_progress_;
  std::uint64_t bytes_sent_ = 0;
  bool has_sent_all_ = false;
  bool is_closed_ = false;
};

}  // namespace translucent::cache
