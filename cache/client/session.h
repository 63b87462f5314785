// One client's connection, until it closes, falls idle or turns out to speak HTTP/2. It takes requests strictly in
// turn, so pipelined replies keep their order. It only reads and writes: `dispatch` decides what a request is, and the
// `RequestHandler` answers it.
//
//   open ──┬─> a TLS handshake ──> open
//          ├─> an `Http2Session`
//          └─> serve_requests: take_head ──> answer ──┬─> frame ──> end_reply ──> take_head ...
//                                                     ├─> tunnel
//                                                     └─> open_tunnel ──> open, or leave_tunnel_closed
//
// Its task owns it, together with the task that reads a request's body, while there is one. If the client
// leaves while its request is being answered, the task is cancelled where it waits.
#pragma once

#include "cache/client/departure_watch.h"
#include "cache/client/logins.h"
#include "cache/client/reply_framing.h"
#include "cache/client/request_record.h"
#include "cache/client/sessions.h"
#include "cache/net/body_io.h"
#include "cache/net/stages.h"

namespace translucent::cache {

class BodyPipe;

class ClientSession final : public Session, public Downstream, public std::enable_shared_from_this<ClientSession> {
 public:
  static void start(const std::shared_ptr<ClientSession>& session);

  ClientSession(Sessions& sessions, Client client);
  ~ClientSession();

  void shorten_idle_timeout() override;

  const ConnectionInfo& connection_info() const override { return connection_info_; }
  Endpoint local() const override { return connection_->local(); }
  const std::shared_ptr<Waiter>& waiter() const override { return waiter_; }
  std::shared_ptr<BodyStream> start_upload() override;
  const std::optional<Problem>& upload_problem() const override { return upload_problem_; }
  Task<> send_interim(http::ResponseHead head) override;

 private:
  /// What becomes of the connection after a request.
  enum class Next { open, read_another, close, gone };

  static Task<> run(std::shared_ptr<ClientSession> session);
  static Task<> receive_upload(std::shared_ptr<ClientSession> session, std::shared_ptr<BodyPipe> pipe);

  /// Waits for the first bytes, and finds what they speak.
  Task<Next> open();
  Task<ErrorCode> wait_for_request();
  /// The steps of a request are plain functions, since a coroutine for each would slow a small hit.
  Task<Next> serve_requests();
  void expect_head();
  /// For a read that has failed. False if there is nothing to tell the client.
  bool note_slow_head(ErrorCode failure);
  /// True once there is a head, or something to tell the client instead.
  bool take_head();
  RequestHandler::Answer answer();
  ReplyFraming frame(Reply& reply);
  Next end_reply(const Reply& reply, const ReplyFraming& framing, MessageSender::Ending ending);
  Task<Next> tunnel(Reply reply);
  Task<Next> open_tunnel(Reply reply);
  /// It may wait for the client's first bytes in the tunnel, and leaves them unread. Nothing if they
  /// do not come.
  Task<std::optional<bool>> would_refuse_certificate(const std::string& host);
  /// After a 200 of `head_size` bytes.
  Task<Next> leave_tunnel_closed(std::shared_ptr<const Request> connect, std::size_t head_size);
  void abandon_request(DepartureWatch::Awaited awaited);
  Task<> linger();
  bool move_to_idle_connections();

  Sessions& sessions_;
  const ClientSettings& settings_;
  RequestHandler& handler_;
  Stages& stages_;
  ClientCount::Slot slot_;
  ConnectionInfo connection_info_;
  bool expects_tls_;
  std::shared_ptr<Connection> connection_;
  std::shared_ptr<Waiter> waiter_;
  MessageSender sender_;
  DepartureWatch departure_{*connection_, sender_, std::bind_front(&ClientSession::abandon_request, this)};
  std::shared_ptr<asio::cancellation_signal> cancellation_ = std::make_shared<asio::cancellation_signal>();
  http::RequestParser parser_;
  std::string rest_of_head_;
  ConnectionLogins logins_;
  bool is_between_requests_ = false;

  // Of the request being served.
  http::RequestHead head_;
  std::optional<Problem> head_problem_;
  WallTime framed_at_;
  RequestRecord record_;
  RequestTraits traits_;
  std::shared_ptr<const Request> tunnel_to_open_;
  bool expects_no_more_input_ = false;  ///< The client has said that nothing follows this head.
  bool is_purge_ = false;               ///< That is carried out whole, even if the client leaves.
  std::shared_ptr<Waiter> uploader_;    ///< While a task reads the body, where it sleeps.
  std::optional<Problem> upload_problem_;
};

}  // namespace translucent::cache
