// Finds the parts of a body that is not stored whole. Each is a subrequest with a `WantedPart`, so it is shared,
// validated and routed like any response.
#pragma once

#include "cache/fetch/purge.h"
#include "cache/fetch/subrequests.h"

namespace translucent::cache {

/// A response to a request for a part.
struct PartReply {
  Reply reply;
  /// If it has the first byte that was wanted: what it can give, and the bytes, to be read in order.
  http::ByteRange range;
  std::shared_ptr<const Body> bytes;
};

/// How many slices are looked up before a reply begins, or a fetch.
inline constexpr std::uint64_t max_slices_to_check = 4096;
/// Servers that have sent this many parts under one validator are believed to send the rest under it too.
inline constexpr std::size_t max_prepared_fetches = 8;

/// One for each worker.
class PartFinder {
 public:
  PartFinder(Executor executor, Subrequests& subrequests, CacheState& state, Purger& purger)
      : executor_{std::move(executor)}, subrequests_{subrequests}, state_{state}, purger_{purger} {}

  const Executor& executor() const { return executor_; }

  /// It does not wait long behind bytes that another client's fetch has to bring first.
  Task<PartReply> get(std::shared_ptr<const Request> request, WantedPart wanted);
  /// Nothing if upstream is slow or unwilling to take a request beside those that it has.
  Task<std::optional<PartReply>> get_beside_others(std::shared_ptr<const Request> request, WantedPart wanted);

  /// The head of a slice in the store, fresh or not, or null. It reads no body.
  Task<std::shared_ptr<const Head>> stored_head(const Request& request, std::uint64_t slice);
  /// What the store has of a slice, if that could be joined to `version`, or to anything if that is null.
  Task<std::optional<http::ByteRange>> stored_range(const Request& request, std::uint64_t slice,
                                                    std::shared_ptr<const Head> version);
  /// For a request with a `WantedPart`: what to ask upstream for. It ends with a slice, or where stored bytes begin.
  Task<http::ByteRange> range_to_fetch(std::shared_ptr<const Request> request);

  /// A response with `status` did not fit the parts that a client has been sent. Its next try must not end the same
  /// way.
  Task<> report_mismatch(std::string url, unsigned status);

 private:
  Executor executor_;
  Subrequests& subrequests_;
  CacheState& state_;
  Purger& purger_;
};

}  // namespace translucent::cache
