// HTTP/1.1 toward one server.
//
//   send ──> the response's head ──> take_body, receive ... ──> done: the connection goes back to its pool
//
// A request's body is sent by a task of its own, which shares the connection, since a server may answer before its end.
#pragma once

#include <functional>

#include "cache/message/problem.h"
#include "cache/net/body_io.h"
#include "cache/net/connection_pool.h"
#include "cache/policy/freshness.h"
#include "cache/routing/peer_monitor.h"
#include "cache/stats/activity.h"

namespace translucent::cache {

/// A request as it goes out.
struct Outgoing {
  std::string head;
  std::shared_ptr<BodyStream> body;
  bool is_chunked = false;
  bool is_head_request = false;
  bool asks_for_websocket = false;
  Duration response_timeout{};
  /// For the connection, and the response's head.
  Instant head_deadline = Instant::max();
  std::function<void(http::ResponseHead)> on_interim;
};

/// One request and its response, on one connection to an origin or another cache. The connection goes back to the pool
/// as soon as both are whole; otherwise it is closed.
class UpstreamExchange {
 public:
  /// With a route, the other end is a cache and is watched for death. Without one, `way` may still name the parent
  /// whose tunnel leads to the origin.
  UpstreamExchange(PeerMonitor& monitor, Activity& activity, std::shared_ptr<ConnectionPool> pool,
                   std::shared_ptr<Connection> connection, std::optional<Route> route, std::string_view way);
  ~UpstreamExchange();

  /// Returns when the final response's head has come, which may be before all of the request's body has gone.
  Task<std::optional<Problem>> send(const Outgoing& request);

  const std::optional<Route>& route() const { return route_; }
  std::string_view way() const { return way_; }
  const Endpoint& server() const { return server_; }
  const http::ResponseHead& head() const { return given_head_ ? *given_head_ : head_; }
  void replace_head(http::ResponseHead head) { given_head_ = std::move(head); }
  policy::Timing timing() const { return timing_; }
  std::optional<std::uint64_t> length() const { return parser_.framing().length; }

  std::size_t bytes_at_hand() const { return connection_ ? connection_->input().size() : 0; }
  /// The body bytes that have come, if any. Null if the body is broken.
  Chunk take_body();
  /// Waits for more. False if the body is broken.
  Task<bool> receive();
  bool is_done() const { return is_done_; }

  /// From now on only a reset or the response time-out ends a wait.
  void stop_watching() { watchdog_.reset(); }
  /// For a body from an origin that can be resumed: from now on a wait ends soon if the server's kernel does not
  /// answer, as when the route has moved to another NAT. A server that is only slow is still waited for.
  void watch_path() { watches_path_ = !route_; }
  /// Whether the body has broken that way.
  bool has_lost_path() const { return has_lost_path_; }
  /// Ends a `receive` that is under way.
  void abort();
  /// After a 101.
  std::shared_ptr<Connection> take_connection();

 private:
  Task<std::optional<Problem>> read_head(bool bodiless);
  void note_heard() const;
  Problem lost(ErrorCode failure) const;
  void finish();

  Activity& activity_;
  std::shared_ptr<ConnectionPool> pool_;
  std::shared_ptr<Connection> connection_;
  Endpoint server_;
  std::optional<Route> route_;
  std::string_view way_;
  std::optional<Watchdog> watchdog_;
  std::shared_ptr<Liveness> liveness_;
  std::shared_ptr<bool> is_request_sent_ = std::make_shared<bool>(false);
  http::ResponseParser parser_;
  http::ResponseHead head_;
  std::optional<http::ResponseHead> given_head_;
  policy::Timing timing_;
  std::uint64_t body_bytes_ = 0;
  bool is_done_ = false;
  bool watches_path_ = false;
  bool has_lost_path_ = false;
  bool has_paused_ = false;
  std::optional<Instant> last_read_;
};

}  // namespace translucent::cache
