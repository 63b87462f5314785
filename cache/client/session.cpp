#include "cache/client/session.h"

#include "cache/body/pipe.h"
#include "cache/client/http2/session.h"
#include "cache/client/original_destination.h"
#include "cache/net/tunnel.h"

namespace translucent::cache {

constexpr Duration linger_limit = 2s;
constexpr char tls_handshake_record = 0x16;
constexpr std::string_view start_of_http2 = "PRI ";

ClientSession::ClientSession(Sessions& sessions, Client client)
    : sessions_{sessions},
      settings_{sessions.settings_},
      handler_{sessions.handler_},
      stages_{Stages::of(sessions.executor())},
      slot_{std::move(client.slot)},
      connection_info_{client.peer.address, client.port,
                       client.port == PortKind::intercept ? original_destination(client.socket) : std::nullopt},
      expects_tls_{client.port == PortKind::tls},
      connection_{std::make_shared<Connection>(sessions.executor(), std::move(client.socket), client.peer)},
      waiter_{Waiter::make(sessions.executor())},
      sender_{*connection_, waiter_},
      record_{sessions.log_, sessions.counters_, client.peer.address} {
  sessions_.active_.insert(this);
}

ClientSession::~ClientSession() {
  sessions_.active_.erase(this);
}

void ClientSession::shorten_idle_timeout() {
  if (is_between_requests_) connection_->set_deadline(Clock::now() + stop_grace);
}

void ClientSession::start(const std::shared_ptr<ClientSession>& session) {
  spawn(session->sessions_.executor(), run(session), session->cancellation_);
}

Task<> ClientSession::run(std::shared_ptr<ClientSession> session) {
  Next next = Next::open;
  while (next == Next::open) {
    next = co_await session->open();
    if (next == Next::read_another) next = co_await session->serve_requests();
  }

  if (next == Next::close && session->connection_->has_kernel_tls()) co_await session->connection_->flush_kernel_tls();
  if (next == Next::close) session->connection_->finish_sending();
  if (next == Next::close && !session->expects_no_more_input_) co_await session->linger();
  session->connection_->close();
}

Task<ErrorCode> ClientSession::wait_for_request() {
  is_between_requests_ = true;
  if (sessions_.is_stopping()) shorten_idle_timeout();
  const ErrorCode failure = co_await connection_->fill();
  is_between_requests_ = false;
  co_return failure;
}

Task<ClientSession::Next> ClientSession::open() {
  connection_->set_deadline(Clock::now() + (expects_tls_ ? sessions_.tls_.timeout() : settings_.timeout));
  // Some clients offer HTTP/2 to a proxy, and then send it a CONNECT in HTTP/1.1. So the bytes decide.
  const bool may_be_http2 = !expects_tls_ && connection_->has_agreed_on_http2();
  const auto needs_more = [&](std::string_view input) {
    return input.empty() || (may_be_http2 && input.size() < start_of_http2.size() && start_of_http2.starts_with(input));
  };
  while (needs_more(connection_->input())) {
    if (const ErrorCode failure = co_await wait_for_request()) co_return Next::gone;
  }

  const bool is_link = connection_->input().front() == tls_handshake_record &&
                       connection_info_.port == PortKind::proxy && !connection_->has_tls();
  if (is_link && !expects_tls_ && !settings_.tls.peer_keys) {
    head_problem_ = {Problem::Kind::bad_request,
                     "This port speaks no TLS. That takes --tls-listen for clients, and --peer-key-file for caches."};
    co_return Next::read_another;
  }
  if (std::exchange(expects_tls_, false) || is_link) {
    const bool is_accepted = co_await sessions_.tls_.accept(connection_, connection_info_);
    co_return is_accepted ? Next::open : Next::gone;
  }

  if (!may_be_http2 || !connection_->input().starts_with(start_of_http2)) co_return Next::read_another;
  co_await Http2Session::run(
      std::make_shared<Http2Session>(sessions_, connection_, connection_info_, std::move(slot_)));
  co_return Next::gone;
}

Task<ClientSession::Next> ClientSession::serve_requests() {
  Next next = Next::read_another;
  while (next == Next::read_another) {
    for (expect_head(); !take_head();) {
      const ErrorCode failure = co_await connection_->fill();
      if (failure && !note_slow_head(failure)) co_return Next::gone;
    }
    // Pipelined requests would otherwise keep the worker to themselves.
    if (!connection_->input().empty()) co_await stages_.end_stage();

    RequestHandler::Answer answered = answer();
    if (auto* const pending = std::get_if<Task<Reply>>(&answered)) {
      if (stages_.has_several_tasks()) co_await stages_.end_stage();
      if (!is_purge_) departure_.await_head();
      Reply awaited = co_await std::move(*pending);
      // The reply may have come just before the cancellation.
      if (connection_->is_closed()) co_return Next::gone;
      departure_.stop();
      answered = std::move(awaited);
    }
    auto& reply = std::get<Reply>(answered);
    if (reply.tunnel_connection) co_return co_await tunnel(std::move(reply));
    if (tunnel_to_open_ && reply.head->head.status == 200) co_return co_await open_tunnel(std::move(reply));
    const ReplyFraming framing = frame(reply);
    if (stages_.has_several_tasks()) co_await stages_.end_stage();

    auto ending =
        sender_.begin(departure_.unsent_part_of(reply.head->wire), rest_of_head_, reply.body.get(), framing.is_chunked);
    if (!ending) {
      departure_.await_body();
      ending = co_await sender_.send_rest();
      departure_.stop();
    }
    next = end_reply(reply, framing, *ending);
  }
  co_return next;
}

bool ClientSession::note_slow_head(ErrorCode failure) {
  if (failure != asio::error::timed_out || is_between_requests_) return false;
  head_problem_ = {Problem::Kind::slow_client, "The request's head did not arrive in time."};
  return true;
}

void ClientSession::expect_head() {
  is_between_requests_ = true;
  connection_->set_deadline(coarse_deadline(settings_.timeout));
  if (sessions_.is_stopping()) shorten_idle_timeout();
}

bool ClientSession::take_head() {
  const auto used = head_problem_ || connection_->input().empty() ? 0 : parser_.read_head(connection_->input(), head_);
  if (!used) head_problem_ = Problem::of_request(used.error());
  if (used) connection_->consume(*used);
  if (head_problem_ || *used > 0) {
    is_between_requests_ = false;
    return true;
  }

  // From its first byte on, a head has one period to arrive in, however it trickles.
  if (is_between_requests_ && connection_->input().find_first_not_of("\r\n") != std::string_view::npos) {
    is_between_requests_ = false;
    connection_->set_deadline(coarse_deadline(settings_.timeout));
  }
  return false;
}

RequestHandler::Answer ClientSession::answer() {
  record_.begin(head_problem_ ? std::string_view{} : head_.method, settings_.logs_requests);
  traits_ = {};
  expects_no_more_input_ = false;
  if (head_problem_) return handler_.refuse(*head_problem_);

  traits_ = {head_.has_method("HEAD"), head_.version, keeps_alive(head_.version, head_.fields)};
  expects_no_more_input_ =
      !traits_.may_stay_open && head_.is_get_or_head() && parser_.is_done() && connection_->input().empty();
  connection_->set_idle_timeout(settings_.timeout);

  Dispatch dispatched = dispatch(std::move(head_), parser_.framing(), connection_info_, settings_, handler_.identity(),
                                 record_.is_logged());
  record_.note(dispatched);
  is_purge_ = dispatched.action == Dispatch::Action::purge;
  if (dispatched.request && dispatched.request->head.has_method("CONNECT")) traits_.may_stay_open = false;
  if (dispatched.action == Dispatch::Action::open_tunnel) tunnel_to_open_ = dispatched.request;
  if (dispatched.action == Dispatch::Action::serve) logins_.attach_to(*dispatched.request, sessions_.executor());
  return handler_.answer(std::move(dispatched), *this);
}

ReplyFraming ClientSession::frame(Reply& reply) {
  // After a request that was not read to its end, nobody knows where the next one starts.
  traits_.may_stay_open = traits_.may_stay_open && parser_.is_done() && !sessions_.is_stopping();
  const auto framing = ReplyFraming::of(reply.head->head, reply.length, traits_);
  framed_at_ = WallClock::now();
  rest_of_head_.clear();
  reply.write_per_reply_fields(rest_of_head_, framed_at_);
  framing.write_to(rest_of_head_);
  if (!framing.has_body) reply.body.reset();
  if (!framing.stays_open && reply.cache_status.outcome == CacheStatus::Outcome::hit) connection_->cork();
  record_.release_request();
  return framing;
}

ClientSession::Next ClientSession::end_reply(const Reply& reply, const ReplyFraming& framing,
                                             MessageSender::Ending ending) {
  if (const std::uint64_t size = sender_.bytes_sent_by_reference(); size > 0)
    sessions_.counters_.zero_copy_bytes.add(size);
  record_.end(reply, sender_.bytes_sent(), ending != MessageSender::Ending::complete, framed_at_);

  if (ending == MessageSender::Ending::complete) {
    if (!framing.stays_open) return Next::close;
    return move_to_idle_connections() ? Next::gone : Next::read_another;
  }
  // A plain close would pass for the end of a body that has no other framing.
  if (ending == MessageSender::Ending::source_broke && !framing.ends_by_closing) return Next::close;
  connection_->reset();
  return Next::gone;
}

Task<ClientSession::Next> ClientSession::tunnel(Reply reply) {
  std::string head = reply.head->wire;
  if (reply.head->head.status == 101) {
    reply.write_per_reply_fields(head, WallClock::now());
  } else {
    head += fmt::format("Cache-Status: {}; fwd=method\r\n", reply.head->cache_status);
  }
  head += "\r\n";
  if (const ErrorCode failure = co_await connection_->write(departure_.unsent_part_of(head))) co_return Next::gone;

  const std::uint64_t carried = co_await run_tunnel(connection_, reply.tunnel_connection);
  record_.end_tunnel(reply, head.size() + carried);
  co_return Next::gone;
}

Task<ClientSession::Next> ClientSession::open_tunnel(Reply reply) {
  const std::shared_ptr<const Request> connect = std::exchange(tunnel_to_open_, nullptr);
  connection_info_.user = connect->user;
  connection_info_.opened_tunnel = connect->url;
  connection_info_.opened_tunnel->secure = true;
  expects_tls_ = true;
  const std::string head =
      fmt::format("{}Cache-Status: {}; detail=opened\r\n\r\n", reply.head->wire, reply.head->cache_status);
  const ErrorCode failure = co_await connection_->write(departure_.unsent_part_of(head));
  std::optional<bool> refuses;
  if (!failure) refuses = co_await would_refuse_certificate(connect->url.host);
  if (refuses == true) co_return co_await leave_tunnel_closed(connect, head.size());
  record_.end_tunnel(reply, head.size());
  co_return refuses.has_value() ? Next::open : Next::gone;
}

Task<std::optional<bool>> ClientSession::would_refuse_certificate(const std::string& host) {
  const auto& certificates = settings_.tls.certificates;
  if (!certificates || !certificates->has_subject_constraints_for(host, WallClock::now()) ||
      settings_.destinations.needs_tunnels_opened())
    co_return false;
  connection_->set_deadline(Clock::now() + sessions_.tls_.timeout());
  if (connection_->input().empty()) {
    if (const ErrorCode failure = co_await wait_for_request()) co_return std::nullopt;
  }
  co_return co_await sessions_.tls_.refuses_subject_constraints(connection_, connection_info_);
}

Task<ClientSession::Next> ClientSession::leave_tunnel_closed(std::shared_ptr<const Request> connect,
                                                             std::size_t head_size) {
  sessions_.counters_.closed_tunnel_log.warning(
      "the tunnel of {} to {} stays closed, since GnuTLS and rustls accept only a host that the authority names; make "
      "a new authority that lists it too",
      connect->client, connect->url.host);
  const Reply reply = co_await handler_.tunnel(connect, NotStored::host_not_named);
  std::uint64_t carried = 0;
  if (reply.tunnel_connection) carried = co_await run_tunnel(connection_, reply.tunnel_connection);
  record_.end_tunnel(reply, head_size + carried);
  co_return Next::gone;
}

std::shared_ptr<BodyStream> ClientSession::start_upload() {
  auto pipe = std::make_shared<BodyPipe>();
  std::shared_ptr<BodyStream> reader = pipe->open();
  uploader_ = Waiter::make(sessions_.executor());
  spawn(sessions_.executor(), receive_upload(shared_from_this(), std::move(pipe)));
  return reader;
}

Task<> ClientSession::receive_upload(std::shared_ptr<ClientSession> session, std::shared_ptr<BodyPipe> pipe) {
  Connection& connection = *session->connection_;
  const auto waiter = session->uploader_;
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

    const bool is_short = BufferBudget::of(connection.executor()).is_spent();
    while (pipe->demand(waiter, is_short) == BodyPipe::Demand::pause && !connection.is_closed())
      co_await waiter->wait();
    if (const ErrorCode failure = co_await connection.fill()) {
      problem = Problem{failure == asio::error::timed_out ? Problem::Kind::slow_client : Problem::Kind::bad_request,
                        "The request's body stopped before its end."};
    }
  }
  pipe->close(problem ? Flow::broken : Flow::end);
  session->uploader_.reset();
  session->waiter_->wake();
}

Task<> ClientSession::send_interim(http::ResponseHead head) {
  if (traits_.version == http::Version::http_1_0) co_return;
  head.fields.erase_hop_by_hop();
  head.fields.append_member("Via", handler_.identity().via(head.version));
  const std::string text = serialize_head(head) + "\r\n";
  departure_.stop();
  co_await connection_->write(departure_.unsent_part_of(text));
  departure_.await_head();
}

void ClientSession::abandon_request(DepartureWatch::Awaited awaited) {
  connection_->reset();
  if (uploader_) uploader_->wake();
  if (awaited == DepartureWatch::Awaited::body) return waiter_->wake();
  record_.end(Reply::none(), 0, true, {});
  cancellation_->emit(asio::cancellation_type::terminal);
}

// Closing with input unread sends a reset, which can destroy the reply before the client has seen it.
Task<> ClientSession::linger() {
  connection_->set_deadline(Clock::now() + (sessions_.is_stopping() ? stop_grace : linger_limit));
  while (uploader_) co_await waiter_->wait();
  for (ErrorCode ended; !ended;) {
    connection_->consume(connection_->input().size());
    ended = co_await connection_->fill();
  }
}

bool ClientSession::move_to_idle_connections() {
  if (!sessions_.has_many() || !connection_->input().empty() || uploader_ || logins_.has_any() ||
      connection_->has_tls())
    return false;
  sessions_.receive({connection_->release(), connection_->peer(), connection_info_.port, std::move(slot_)});
  return true;
}

}  // namespace translucent::cache
