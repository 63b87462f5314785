// Decides what answers one request: the store, a fetch in flight, or a new fetch.
#pragma once

#include <functional>

#include "cache/net/waiter.h"
#include "cache/proxy/fetch_table.h"
#include "cache/proxy/reply.h"

namespace translucent::cache {

struct Worker;

class Responder {
 public:
  /// Sends an interim (1xx) response to the client.
  using InterimSink = std::function<Task<>(http::ResponseHead)>;

  Responder(Worker& worker, std::shared_ptr<const Request> request) : worker_{worker}, request_{std::move(request)} {}

  /// The hit path, which never waits.
  std::optional<Reply> from_store();

  /// For when that gave nothing. `upload` is the request's body, if it has one.
  Task<Reply> from_upstream(std::shared_ptr<BodyStream> upload, std::shared_ptr<Waiter> waiter,
                            const InterimSink& sink);

 private:
  bool uses_store() const;
  Found find() const;
  void refresh_in_background() const;
  std::optional<Seat> take_seat(std::shared_ptr<BodyStream> upload, bool may_follow) const;
  std::optional<Reply> reply_from(Seat seat, const Transfer::Outcome& outcome) const;
  std::optional<Reply> stale_stand_in(unsigned upstream_status) const;
  Reply refuse(const Problem& problem) const;

  Worker& worker_;
  std::shared_ptr<const Request> request_;
  Object stored_;
  /// Why the request goes upstream.
  Handling::Outcome reason_ = Handling::Outcome::uri_miss;
  /// A response that was meant for another variant.
  std::shared_ptr<const Head> other_variant_;
};

}  // namespace translucent::cache
