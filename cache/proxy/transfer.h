#pragma once

#include <atomic>

#include "cache/proxy/body_pipe.h"
#include "cache/proxy/request.h"
#include "cache/store/head.h"

namespace translucent::cache {

class Connection;

/// The head of the response that a fetch got, and how it came.
struct Arrival {
  std::shared_ptr<const Head> head;
  std::optional<std::uint64_t> length;
  /// The stored body that a 304 confirmed. Without one, the body comes through the transfer's pipe.
  std::shared_ptr<const Body> confirmed_body;
  /// Only what goes into the store is shared with other requests.
  bool is_stored = false;
  unsigned upstream_status = 0;
  std::string_view way;
  IpAddress server;
  /// What it holds, if it is a 206 with one range, as long as it says.
  std::optional<http::ContentRange> part;
  policy::Terms terms;
  /// It is another cache's word that the origin cannot be reached.
  bool is_gateway_error = false;
  /// Taken out of `head`, since they are for the leader alone.
  http::Fields personal_fields;
  /// After a 101. Nobody else knows of such a transfer.
  std::shared_ptr<Connection> switched;
};

/// All that a fetch and the client sessions that wait for it know of each other. It is safe on any thread.
class Transfer {
 public:
  using Outcome = Result<Arrival, Problem>;

  /// `invites_others` if the response can be expected to be whole and not meant for this request alone.
  Transfer(std::shared_ptr<const Request> request, bool invites_others)
      : request_{std::move(request)}, invites_others_{invites_others} {}

  const Request& request() const { return *request_; }
  const std::shared_ptr<const Request>& shared_request() const { return request_; }
  bool invites_others() const { return invites_others_; }
  BodyPipe& body() const { return *body_; }

  /// Only the first call counts.
  void publish(Outcome outcome);
  /// Null while there is none; `waker`, if given, is then woken by it or by an interim response.
  const Outcome* outcome(const Waker& waker = nullptr);

  /// For the request's own client. If it lags far behind, some are dropped.
  void add_interim(http::ResponseHead head);
  std::optional<http::ResponseHead> take_interim();

  /// For a part of a body: the bytes that are being asked for, and then those that will come.
  std::optional<http::ByteRange> range();
  void set_range(http::ByteRange range);
  /// The bytes from `offset` on are no longer wanted.
  void stop_at(std::uint64_t offset);

  void note_progress(WallTime now) { last_progress_ = now; }
  /// Its body has stopped coming. A client that tries again then deserves a new connection.
  bool is_stuck(WallTime now) const { return now - last_progress_.load() > 5s; }

  /// Something newer is known of the URL, so this response must not be stored.
  void supersede() { is_superseded_ = true; }
  bool is_superseded() const { return is_superseded_; }

 private:
  const std::shared_ptr<const Request> request_;
  const bool invites_others_;
  const std::shared_ptr<BodyPipe> body_ = std::make_shared<BodyPipe>();
  std::atomic<bool> is_superseded_ = false;
  std::atomic<WallTime> last_progress_{WallTime::max()};

  std::mutex mutex_;
  std::optional<Outcome> outcome_;
  std::optional<http::ByteRange> range_;
  std::vector<http::ResponseHead> interims_;
  WaitList waiting_;
};

}  // namespace translucent::cache
