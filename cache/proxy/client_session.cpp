#include "cache/proxy/client_session.h"

#include "cache/pac.h"
#include "cache/policy/privacy.h"
#include "cache/proxy/gateways.h"
#include "cache/proxy/interception.h"
#include "cache/proxy/purge.h"
#include "cache/proxy/responder.h"
#include "cache/proxy/tunnel.h"
#include "cache/worker.h"

namespace translucent::cache {
namespace {

constexpr Duration linger_limit = 2s;
/// Beyond this many, all of a client's requests use connections of its own.
constexpr std::size_t max_origins_logged_in = 16;

std::string without_user_info(std::string_view target) {
  const auto start = target.find("://") == std::string_view::npos ? 0 : target.find("://") + 3;
  const auto authority = target.substr(start, target.find_first_of("/?", start) - start);
  return std::string{target}.erase(start, authority.rfind('@') + 1);
}

}  // namespace

void ClientSession::start(Worker& worker, Client client) {
  spawn(worker.executor, run(std::make_shared<ClientSession>(worker, std::move(client))));
}

ClientSession::ClientSession(Worker& worker, Client client)
    : worker_{worker},
      ticket_{std::move(client.ticket)},
      is_intercepted_{client.is_intercepted},
      destination_{is_intercepted_ ? original_destination(client.socket) : std::nullopt},
      connection_{std::make_shared<Connection>(worker.executor, std::move(client.socket), client.peer)},
      waiter_{Waiter::make(worker.executor)},
      sender_{*connection_, waiter_} {
  worker_.sessions.insert(this);
}

ClientSession::~ClientSession() {
  worker_.sessions.erase(this);
}

void ClientSession::hurry() {
  if (is_between_requests_) connection_->set_deadline(Clock::now() + last_call);
}

Task<> ClientSession::run(std::shared_ptr<ClientSession> session) {
  Next next = Next::read_another;
  while (next == Next::read_another) {
    auto head = co_await session->read_head();
    if (!head) co_return;
    if (session->is_logged_) session->began_ = Clock::now();
    if (*head) {
      next = co_await session->serve(std::move(**head));
    } else {
      next = co_await session->send(session->refusal(head->error()));
    }
    if (next == Next::read_another && session->move_to_lobby()) co_return;
  }
  if (next == Next::close) session->connection_->finish_sending();
  if (next == Next::close && !session->is_last_word_) co_await session->linger();
  session->connection_->close();
}

Task<std::optional<Result<http::RequestHead, Problem>>> ClientSession::read_head() {
  version_ = http::Version::http_1_1;
  method_.clear();
  logged_url_.clear();
  wants_more_ = is_last_word_ = false;
  is_logged_ = worker_.shared.access_log.is_on();
  connection_->set_deadline(Clock::now() + worker_.config.client_timeout);
  for (http::RequestHead head;;) {
    const auto used = parser_.read_head(connection_->input(), head);
    if (!used) co_return Problem::of_request(used.error());
    connection_->consume(*used);
    if (*used > 0) co_return head;

    const bool has_begun = connection_->input().find_first_not_of("\r\n") != std::string_view::npos;
    is_between_requests_ = !has_begun;
    if (worker_.is_stopping) hurry();
    const ErrorCode failure = co_await connection_->fill();
    is_between_requests_ = false;
    if (failure == asio::error::timed_out && has_begun) {
      co_return Problem{Problem::Kind::slow_client, "The request's head did not arrive in time."};
    }
    if (failure) co_return std::nullopt;
    // From its first byte on, a head has one period to arrive in, however it trickles.
    if (!has_begun) connection_->set_deadline(Clock::now() + worker_.config.client_timeout);
  }
}

Task<ClientSession::Next> ClientSession::serve(http::RequestHead head) {
  version_ = head.version;
  method_ = head.method;
  wants_more_ = keeps_alive(head.version, head.fields);
  is_last_word_ = !wants_more_ && head.is_get_or_head() && parser_.is_done() && connection_->input().empty();
  connection_->limit_silence(worker_.config.client_timeout);
  const Identity& identity = worker_.shared.identity;
  if (is_intercepted_) {
    auto rewritten = as_proxy_request(std::move(head), destination_);
    if (!rewritten) return send(refusal(rewritten.error()));
    head = std::move(*rewritten);
  }
  if (head.target == health_path && head.is_get_or_head()) {
    is_logged_ = false;
    return send(Reply::page(http::response_with(200), "ok\n", identity));
  }

  if (is_logged_) logged_url_ = without_user_info(head.target);
  if (asks_for_pac(head) && !worker_.config.accelerated && worker_.config.clients.admits(connection_->peer().address)) {
    return send(pac_reply(worker_.config.pac_caches, connection_->local(), identity));
  }
  auto request =
      Request::admit(std::move(head), parser_.framing(), connection_->peer().address, worker_.config, identity);
  if (!request) return send(refusal(request.error()));
  if (request->head.method == "CONNECT") return tunnel(std::move(*request));
  attach_own_connections(*request);
  if (is_intercepted_) return verify_and_answer(std::move(*request));
  return answer(std::make_shared<const Request>(std::move(*request)));
}

void ClientSession::attach_own_connections(Request& request) {
  const auto is_its_origin = [&](const http::Url& url) { return url.has_origin_of(request.url); };
  if (logged_in_at_.size() < max_origins_logged_in && std::ranges::none_of(logged_in_at_, is_its_origin)) {
    if (!policy::logs_connection_in(request.head.fields)) return;
    logged_in_at_.push_back({request.url.secure, request.url.host, request.url.port});
  }
  if (!own_connections_) own_connections_ = std::make_shared<UpstreamPool>(worker_.executor);
  request.own_connections = own_connections_;
}

Task<ClientSession::Next> ClientSession::verify_and_answer(Request request) {
  co_await verify_host(worker_, request, *destination_);
  co_return co_await answer(std::make_shared<const Request>(std::move(request)));
}

Task<ClientSession::Next> ClientSession::answer(std::shared_ptr<const Request> request) {
  if (request->head.method == "PURGE" && !is_intercepted_) return answer_purge(std::move(request));
  if (request->is_accelerated && is_logged_) logged_url_ = request->key;
  if (forwards_left(request->head) == 0) {
    return send(
        Reply::page(http::response_with(200), "Max-Forwards ran out at this cache.\n", worker_.shared.identity));
  }
  const bool has_upload = request->framing.has_body();
  Responder responder{worker_, std::move(request), waiter_};
  if (auto hit = responder.from_memory()) return send_counted(std::move(*hit));
  return wait_for(std::make_unique<Responder>(std::move(responder)), has_upload);
}

Task<ClientSession::Next> ClientSession::wait_for(std::unique_ptr<Responder> responder, bool has_upload) {
  const Responder::InterimSink sink = std::bind_front(&ClientSession::send_interim, this);
  std::shared_ptr<BodyStream> upload = has_upload ? start_upload() : nullptr;
  Reply reply = co_await responder->from_elsewhere(std::move(upload), sink);
  responder.reset();  // With any stale object that it holds.
  // The server was cut off because of this, so it is the cause to name.
  if (upload_problem_ && reply.handling.upstream_status == 0) reply = refusal(*upload_problem_);
  if (reply.switched) co_return co_await switch_protocols(std::move(reply));
  co_return co_await send_counted(std::move(reply));
}

Task<ClientSession::Next> ClientSession::answer_purge(std::shared_ptr<const Request> request) {
  Reply reply;
  if (!request->client.is_loopback()) {
    reply = refusal(
        {Problem::Kind::client_denied, "PURGE is taken only on loopback. On the cache's host, send it to 127.0.0.1."});
  } else if (const Result<bool> was_stored = co_await purge(worker_, request->key)) {
    reply = Reply::page(http::response_with(*was_stored ? 200 : 404),
                        *was_stored ? "Purged.\n" : "Nothing was stored.\n", worker_.shared.identity);
  } else {
    reply =
        refusal({Problem::Kind::disk_failed, fmt::format("It is not served now, but {}.", was_stored.error().message)});
  }
  co_return co_await send(std::move(reply));
}

Task<ClientSession::Next> ClientSession::send_counted(Reply reply) {
  worker_.shared.counters.requests.count(reply.handling.outcome);
  return send(std::move(reply));
}

std::shared_ptr<BodyStream> ClientSession::start_upload() {
  auto pipe = std::make_shared<BodyPipe>();
  std::shared_ptr<BodyStream> reader = pipe->open();
  is_uploading_ = true;
  spawn(worker_.executor, receive_upload(shared_from_this(), std::move(pipe)));
  return reader;
}

Task<> ClientSession::receive_upload(std::shared_ptr<ClientSession> session, std::shared_ptr<BodyPipe> pipe) {
  Connection& connection = *session->connection_;
  const auto waiter = Waiter::make(connection.executor());
  std::optional<Problem>& problem = session->upload_problem_;
  while (!problem) {
    Chunk chunk = take_body(connection, session->parser_);
    if (!chunk) {
      problem = Problem::of_request(http::SyntaxError::bad_chunk);
      break;
    }
    // Once the server wants no more, the rest is read and dropped: many clients look for a reply only after sending.
    if (pipe->demand(waiter) != BodyPipe::Demand::none) pipe->append(std::move(chunk));
    if (session->parser_.is_done()) break;

    while (pipe->demand(waiter) == BodyPipe::Demand::pause) co_await waiter->wait();
    if (const ErrorCode failure = co_await connection.fill()) {
      problem = Problem{failure == asio::error::timed_out ? Problem::Kind::slow_client : Problem::Kind::bad_request,
                        "The request's body stopped before its end."};
    }
  }
  pipe->close(problem ? Flow::broken : Flow::end);
  session->is_uploading_ = false;
  session->waiter_->wake();
}

Task<ClientSession::Next> ClientSession::tunnel(Request request) {
  wants_more_ = false;
  std::string_view way;
  const Dialed server = co_await dial_for_connect(worker_, request, way);
  if (!server) co_return co_await send(refusal(server.error()));

  worker_.shared.counters.requests.count(Handling::Outcome::method);
  const Identity& identity = worker_.shared.identity;
  const std::string head =
      fmt::format("HTTP/1.1 200 Connection established\r\nVia: {}\r\nCache-Status: {}; fwd=method\r\n\r\n",
                  identity.via(http::Version::http_1_1), identity.status_name());
  if (const ErrorCode failure = co_await connection_->write(head)) co_return Next::gone;
  const std::uint64_t carried = co_await run_tunnel(connection_, *server);
  const Handling handling{.outcome = Handling::Outcome::method, .detail = way, .server = (*server)->peer().address};
  log_access({.handling = handling, .status = 200, .bytes_sent = head.size() + carried});
  co_return Next::gone;
}

Task<ClientSession::Next> ClientSession::switch_protocols(Reply reply) {
  worker_.shared.counters.requests.count(reply.handling.outcome);
  std::string head = reply.head->wire;
  reply.write_particulars(head, WallClock::now());
  head += "\r\n";
  if (const ErrorCode failure = co_await connection_->write(head)) co_return Next::gone;
  const std::uint64_t carried = co_await run_tunnel(connection_, reply.switched);
  log_access({.handling = reply.handling, .status = 101, .bytes_sent = head.size() + carried});
  co_return Next::gone;
}

Task<ClientSession::Next> ClientSession::send(Reply reply) {
  const bool may_have_body = reply.head->head.may_have_body();
  const bool has_body = method_ != "HEAD" && may_have_body;
  const bool is_chunked = has_body && !reply.length && version_ == http::Version::http_1_1;
  const bool ends_by_closing = has_body && !reply.length && !is_chunked;
  // After a request that was not read to its end, nobody knows where the next one starts.
  const bool stays_open = wants_more_ && parser_.is_done() && !ends_by_closing && !worker_.is_stopping;

  rest_of_head_.clear();
  const WallTime now = WallClock::now();
  reply.write_particulars(rest_of_head_, now);
  if (reply.length && may_have_body) {
    rest_of_head_.append("Content-Length: ").append(fmt::format_int{*reply.length}.c_str()).append("\r\n");
  }
  if (is_chunked) rest_of_head_ += "Transfer-Encoding: chunked\r\n";
  if (!stays_open) rest_of_head_ += "Connection: close\r\n";
  if (stays_open && version_ == http::Version::http_1_0) rest_of_head_ += "Connection: keep-alive\r\n";
  rest_of_head_ += "\r\n";

  if (!has_body) reply.body.reset();
  if (!stays_open && reply.handling.outcome == Handling::Outcome::hit) connection_->cork();
  // The other requests that have come get their replies ready first. Our code and the kernel's then each run many times
  // in a row, from the processor's cache, which saves a hit a tenth of its time.
  co_await yield(worker_.executor);
  const auto ending = co_await sender_.send(reply.head->wire, rest_of_head_, reply.body.get(), is_chunked);
  worker_.shared.counters.sent_bytes(reply.handling).Increment(static_cast<double>(sender_.bytes_sent()));
  if (is_logged_) {
    log_access({.handling = reply.handling,
                .status = reply.head->head.status,
                .content_type = reply.head->head.fields.get("Content-Type").value_or(""),
                .bytes_sent = sender_.bytes_sent(),
                .is_stale = reply.head->freshness.remaining(now) <= 0s,
                .is_aborted = ending != MessageSender::Ending::complete});
  }
  if (ending == MessageSender::Ending::complete) co_return stays_open ? Next::read_another : Next::close;
  // A plain close would pass for the end of a body that has no other framing.
  if (ending == MessageSender::Ending::source_broke && !ends_by_closing) co_return Next::close;
  connection_->reset();
  co_return Next::gone;
}

Task<> ClientSession::send_interim(http::ResponseHead head) {
  if (version_ == http::Version::http_1_0) co_return;
  head.fields.erase_hop_by_hop();
  head.fields.append_member("Via", worker_.shared.identity.via(head.version));
  const std::string text = open_head(head) + "\r\n";
  co_await connection_->write(text);
}

// Closing with input unread sends a reset, which can destroy the reply before the client has seen it.
Task<> ClientSession::linger() {
  connection_->set_deadline(Clock::now() + (worker_.is_stopping ? last_call : linger_limit));
  while (is_uploading_) co_await waiter_->wait();
  for (ErrorCode ended; !ended;) {
    connection_->consume(connection_->input().size());
    ended = co_await connection_->fill();
  }
}

bool ClientSession::move_to_lobby() {
  if (!worker_.lobby.is_in_use() || !connection_->input().empty() || is_uploading_ || own_connections_) return false;
  worker_.lobby.receive({connection_->release(), connection_->peer(), is_intercepted_, std::move(ticket_)});
  return true;
}

void ClientSession::log_access(AccessEntry entry) const {
  if (!is_logged_) return;
  entry.ended = WallClock::now();
  entry.elapsed = Clock::now() - began_;
  entry.client = connection_->peer().address;
  entry.method = method_.empty() ? std::string_view{"NONE"} : method_;
  entry.url = method_.empty() ? std::string_view{"error:invalid-request"} : logged_url_;
  worker_.shared.access_log.add(entry.to_line());
}

Reply ClientSession::refusal(const Problem& problem) const {
  worker_.shared.counters.problems.count(problem.kind);
  return Reply::about(problem, worker_.shared.identity);
}

}  // namespace translucent::cache
