#include "cache/upstream/exchange.h"

#include "cache/message/reply.h"
#include "cache/net/stages.h"

namespace translucent::cache {
namespace {

constexpr int max_interim_responses = 100;
/// The first keep-alive leaves after a second of silence, by the kernel's coarser clock. Two more may follow.
constexpr Duration time_before_keepalive = 900ms;
constexpr Duration time_for_keepalives = 3500ms;

Task<> send_request(std::shared_ptr<Connection> connection, std::string head, std::shared_ptr<BodyStream> body,
                    bool is_chunked, std::shared_ptr<bool> is_sent) {
  MessageSender sender{*connection, Waiter::make(connection->executor())};
  const auto ending = co_await sender.send(head, {}, body.get(), is_chunked);
  *is_sent = ending == MessageSender::Ending::complete;
  // The server must not take part of an upload for all of it.
  if (ending == MessageSender::Ending::source_broke) connection->reset();
}

}  // namespace

UpstreamExchange::UpstreamExchange(PeerMonitor& monitor, Activity& activity, std::shared_ptr<ConnectionPool> pool,
                                   std::shared_ptr<Connection> connection, std::optional<Route> route,
                                   std::string_view way)
    : activity_{activity},
      pool_{std::move(pool)},
      connection_{std::move(connection)},
      server_{connection_->peer()},
      route_{std::move(route)},
      way_{way} {
  if (!route_) return;
  if (!route_->is_last_resort) watchdog_.emplace(monitor, *route_, connection_);
  liveness_ = monitor.liveness_of(server_);
}

UpstreamExchange::~UpstreamExchange() {
  if (connection_) connection_->close();
  if (timing_.received == WallTime{}) return;
  activity_.count({way_, way_ != direct_way ? std::optional{server_.address} : std::nullopt, 1, body_bytes_});
}

Task<std::optional<Problem>> UpstreamExchange::send(const Outgoing& request) {
  Stages& stages = Stages::of(connection_->executor());
  timing_.requested = WallClock::now();
  connection_->set_idle_timeout(request.response_timeout);
  const bool has_deadline = request.head_deadline != Instant::max();
  if (has_deadline) connection_->set_deadline(request.head_deadline);
  if (request.body) {
    spawn(connection_->executor(),
          send_request(connection_, request.head, request.body, request.is_chunked, is_request_sent_));
  } else {
    if (stages.has_several_tasks()) co_await stages.end_stage();
    std::array<std::string_view, 1> pieces{request.head};
    if (const auto unsent = connection_->write_at_once(pieces); !unsent.empty()) {
      if (const ErrorCode failure = co_await connection_->write(unsent)) co_return lost(failure);
    }
    *is_request_sent_ = true;
  }

  for (int count = 0; count < max_interim_responses; ++count) {
    if (auto problem = co_await read_head(request.is_head_request)) co_return problem;
    timing_.received = WallClock::now();
    if (has_deadline && !head_.is_interim()) connection_->set_idle_timeout(request.response_timeout);
    if (stages.has_several_tasks()) co_await stages.end_stage();
    if (!head_.is_interim()) co_return std::nullopt;
    if (head_.status == 101) {
      if (request.asks_for_websocket && head_.fields.has_token("Upgrade", "websocket")) co_return std::nullopt;
      break;
    }
    request.on_interim(head_);
  }
  co_return Problem{Problem::Kind::bad_response, fmt::format("{} sends no final response.", server_)};
}

Task<std::optional<Problem>> UpstreamExchange::read_head(bool bodiless) {
  for (;;) {
    const auto used = parser_.read_head(connection_->input(), head_, bodiless);
    if (!used) co_return Problem::of_response(used.error(), server_);
    connection_->consume(*used);
    if (*used > 0) co_return std::nullopt;
    if (const ErrorCode failure = co_await connection_->fill()) co_return lost(failure);
    note_heard();
  }
}

void UpstreamExchange::note_heard() const {
  if (liveness_) liveness_->heard = Clock::now();
}

Problem UpstreamExchange::lost(ErrorCode failure) const {
  if (failure == asio::error::timed_out) {
    return {Problem::Kind::response_timeout, fmt::format("{} did not respond in time.", server_)};
  }
  if (failure == asio::error::operation_aborted) {
    return {Problem::Kind::cannot_connect, fmt::format("{} has stopped answering.", server_)};
  }
  if (!connection_->input().empty()) {
    return {Problem::Kind::response_head_cut_short,
            fmt::format("{} closed the connection in its response's head.", server_)};
  }
  return {Problem::Kind::closed_early, fmt::format("{} closed the connection without a response.", server_)};
}

Chunk UpstreamExchange::take_body() {
  if (is_done_) return std::make_shared<const std::string>();
  Chunk chunk = cache::take_body(*connection_, parser_);
  if (chunk) body_bytes_ += chunk->size();
  if (chunk && parser_.is_done()) finish();
  return chunk;
}

Task<bool> UpstreamExchange::receive() {
  if (route_ && !watchdog_) {
    // A reset is proof that no more will come. Probes that go unanswered are not.
    connection_->limit_unacknowledged(0s);
    connection_->enable_keepalive();
  }
  if (watches_path_) {
    connection_->limit_unacknowledged(time_for_keepalives);
    connection_->enable_keepalive();
  }
  const Instant start = watches_path_ ? Clock::now() : Instant{};
  const ErrorCode failure = co_await connection_->fill();
  if (!failure) note_heard();
  if (watches_path_) {
    const Instant now = Clock::now();
    // While a slow client holds the fetch up, the path may die unseen, and what had come before is read first.
    has_paused_ = has_paused_ || start >= last_read_.value_or(start) + time_before_keepalive;
    last_read_ = now;
    const bool was_silent = has_paused_ || now >= start + time_before_keepalive;
    has_lost_path_ = failure && failure != asio::error::eof && failure != asio::error::timed_out && was_silent;
  }
  is_done_ = failure == asio::error::eof && parser_.framing().kind == http::Framing::Kind::until_close;
  co_return !failure || is_done_;
}

void UpstreamExchange::abort() {
  if (connection_) connection_->close();
}

std::shared_ptr<Connection> UpstreamExchange::take_connection() {
  watchdog_.reset();
  connection_->limit_unacknowledged(0s);
  connection_->enter_idle();
  return std::move(connection_);
}

void UpstreamExchange::finish() {
  is_done_ = true;
  watchdog_.reset();
  // Bytes beyond the response's end would be taken for the start of the next one.
  if (*is_request_sent_ && connection_->input().empty() && keeps_alive(head_.version, head_.fields)) {
    pool_->put(std::move(connection_));
  }
}

}  // namespace translucent::cache
