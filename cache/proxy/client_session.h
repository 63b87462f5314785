// One client's connection, until it closes or goes to rest in the `Lobby`. It takes requests strictly in turn, so
// pipelined replies keep their order. It never talks to a server, except in a tunnel: what it sends comes from a
// `Responder`.
//
//   read_head ──> serve ──> answer ──┬─────────────┬─> send ──> read_head ...
//                       └─> tunnel   └─> wait_for ─┘
#pragma once

#include "cache/access_entry.h"
#include "cache/proxy/body_io.h"
#include "cache/proxy/client.h"
#include "cache/proxy/reply.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;
class BodyPipe;
class Responder;

/// When the cache is stopping, a request that is already on the wire gets this long to arrive.
inline constexpr Duration last_call = 100ms;

class ClientSession : public std::enable_shared_from_this<ClientSession> {
 public:
  static void start(Worker& worker, Client client);

  ClientSession(Worker& worker, Client client);
  ~ClientSession();

  /// The cache is stopping: a session between requests should end.
  void hurry();

 private:
  /// What becomes of the connection after a request.
  enum class Next { read_another, close, gone };

  static Task<> run(std::shared_ptr<ClientSession> session);
  static Task<> receive_upload(std::shared_ptr<ClientSession> session, std::shared_ptr<BodyPipe> pipe);

  /// The head, or what to tell the client instead, or nothing if it has gone.
  Task<std::optional<Result<http::RequestHead, Problem>>> read_head();
  // These two decide at once, and return the task that does the rest. As coroutines they would cost every hit a frame.
  Task<Next> serve(http::RequestHead head);
  Task<Next> answer(std::shared_ptr<const Request> request);

  Task<Next> verify_and_answer(Request request);
  Task<Next> wait_for(std::unique_ptr<Responder> responder, bool has_upload);
  Task<Next> answer_purge(std::shared_ptr<const Request> request);
  Task<Next> tunnel(Request request);
  Task<Next> switch_protocols(Reply reply);
  void attach_own_connections(Request& request);
  Task<Next> send_counted(Reply reply);
  Task<Next> send(Reply reply);
  Task<> send_interim(http::ResponseHead head);
  Task<> linger();
  bool move_to_lobby();

  void log_access(AccessEntry entry) const;
  Reply refusal(const Problem& problem) const;
  std::shared_ptr<BodyStream> start_upload();

  Worker& worker_;
  ClientCount::Ticket ticket_;
  const bool is_intercepted_;
  const std::optional<Endpoint> destination_;  ///< Of an intercepted connection.
  std::shared_ptr<Connection> connection_;
  std::shared_ptr<Waiter> waiter_;
  MessageSender sender_;
  http::RequestParser parser_;
  std::string rest_of_head_;
  bool is_between_requests_ = false;
  /// The origins at which this client has logged a connection in, and its connections to them.
  std::vector<http::Url> logged_in_at_;
  std::shared_ptr<UpstreamPool> own_connections_;

  // Of the request being served.
  Instant began_;
  std::string method_;
  std::string logged_url_;
  http::Version version_ = http::Version::http_1_1;
  bool is_logged_ = false;
  bool wants_more_ = false;
  bool is_last_word_ = false;  ///< The client has said that nothing follows this head.
  bool is_uploading_ = false;
  std::optional<Problem> upload_problem_;
};

}  // namespace translucent::cache
