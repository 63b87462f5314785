// One response on its way from a `Relay` to the requests that wait for it.
//
//   waiting ──> has its outcome (a head, or a problem) ──> its body ends or breaks
//
// The fetch writes, and any number of requests read, each on its own worker. All of them hold it by `shared_ptr`, and
// so does the `FetchTable` while others may join. The request that started it is its leader. The fetch knows none of
// its readers, so it goes on when they leave.
#pragma once

#include <atomic>

#include "cache/body/pipe.h"
#include "cache/fetch/collapsing.h"
#include "cache/message/request.h"

namespace translucent::cache {

/// Safe on any thread.
class Transfer {
 public:
  /// `is_joinable` if the response can be expected to be whole and not meant for this request alone.
  Transfer(std::shared_ptr<const Request> request, bool is_joinable)
      : request_{std::move(request)}, is_joinable_{is_joinable} {}

  const Request& request() const { return *request_; }
  const std::shared_ptr<const Request>& shared_request() const { return request_; }
  bool is_joinable() const { return is_joinable_; }
  BodyPipe& body() const { return *body_; }

  /// Only the first call counts.
  void publish(FetchOutcome outcome);
  /// Null while there is none; `waker`, if given, is then woken by it or by an interim response.
  const FetchOutcome* outcome(const Waker& waker = nullptr);

  /// For the request's own client. If it lags far behind, some are dropped.
  void add_interim(http::ResponseHead head);
  std::optional<http::ResponseHead> take_interim();

  /// For a part of a body: the bytes that are being asked for, and then those that will come.
  std::optional<http::ByteRange> range();
  void set_range(http::ByteRange range);
  /// The bytes from `offset` on are no longer wanted.
  void stop_at(std::uint64_t offset);

  void note_progress(WallTime now) { last_progress_ = now; }
  void set_resumption(Resumption resumption) { resumption_ = resumption; }
  /// For its fetch to set.
  std::atomic<WallTime>& asks_cache_since() { return asks_cache_since_; }
  /// It points into this transfer.
  TransferState state();

  /// Something newer is known of the URL, so this response must not be stored.
  void supersede() {
    const std::scoped_lock lock{storing_mutex_};
    is_superseded_ = true;
  }
  /// Calls `store` unless it is superseded. So a purge on another thread comes wholly before or after what that stores.
  void unless_superseded(const auto& store) {
    const std::scoped_lock lock{storing_mutex_};
    if (!is_superseded_) store();
  }
  bool is_superseded() const { return is_superseded_; }

 private:
  const std::shared_ptr<const Request> request_;
  const bool is_joinable_;
  const std::shared_ptr<BodyPipe> body_ = std::make_shared<BodyPipe>();
  std::mutex storing_mutex_;
  std::atomic<bool> is_superseded_ = false;
  std::atomic<WallTime> last_progress_{WallTime::max()};
  std::atomic<Resumption> resumption_ = Resumption::none;
  std::atomic<WallTime> asks_cache_since_{WallTime::max()};

  std::mutex mutex_;
  std::optional<FetchOutcome> outcome_;
  std::optional<http::ByteRange> range_;
  std::vector<http::ResponseHead> interims_;
  WaitList waiting_;
};

}  // namespace translucent::cache
