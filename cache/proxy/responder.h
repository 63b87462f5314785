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

  Responder(Worker& worker, std::shared_ptr<const Request> request, std::shared_ptr<Waiter> waiter)
      : worker_{worker}, request_{std::move(request)}, waiter_{std::move(waiter)} {}

  /// The hit path, which never waits.
  std::optional<Reply> from_memory();
  /// For when that gave nothing. `upload` is the request's body, if it has one.
  Task<Reply> from_elsewhere(std::shared_ptr<BodyStream> upload, const InterimSink& sink);

  /// Both in turn, for a request of the cache's own.
  static Task<Reply> answer(Worker& worker, std::shared_ptr<const Request> request);
  /// The head of what the store has for the request, fresh or not, or null. It reads no body.
  static Task<std::shared_ptr<const Head>> stored_head(Worker& worker, std::shared_ptr<const Request> request);

 private:
  bool uses_store() const;
  bool uses_slices() const;
  bool is_store_unchanged() const;
  Task<Found> find_on_disk(std::string key, Need need);
  Task<std::optional<Reply>> from_disk();
  Task<std::optional<Reply>> from_whole();
  bool may_see(const Head& stored) const;
  bool holds_wanted_part(const Head& stored) const;
  std::optional<Reply> consider(Found found, bool is_from_disk);
  Reply whole_from(Object object, const Handling& handling) const;
  Reply from_stored(Object object, const Handling& handling) const;
  void refresh_in_background() const;

  std::shared_ptr<Transfer> own_transfer(std::shared_ptr<const Request> request, bool invites_others) const;
  Task<> plan_part();
  std::optional<Seat> take_seat(std::shared_ptr<BodyStream> upload, bool may_follow) const;
  Task<const Transfer::Outcome*> wait_at(const Seat& seat, const InterimSink& sink) const;
  std::optional<Reply> reply_from(Seat seat, const Transfer::Outcome& outcome) const;
  bool is_worth_following_again(const Transfer::Outcome& outcome);
  std::optional<Reply> stale_stand_in(unsigned upstream_status, bool is_offline) const;
  Reply refuse(const Problem& problem) const;

  Worker& worker_;
  std::shared_ptr<const Request> request_;
  std::shared_ptr<Waiter> waiter_;
  Object stored_;
  std::uint32_t store_version_ = 0;  ///< From before the look-up.
  /// Why the request goes upstream.
  Handling::Outcome reason_ = Handling::Outcome::uri_miss;
  Knowledge known_;
  /// For a part: what a fetch of its own would ask for, and how many such fetches had ended before that was worked out.
  http::ByteRange planned_range_;
  std::uint32_t parts_ended_ = 0;
};

}  // namespace translucent::cache
