// One version of a body, put together from stored slices and from parts that upstream sends.
//
// Each source is found by a request of the cache's own, so it is shared, validated and routed like any response. What
// is missing comes in as few responses as can be. Sources are joined only under one strong validator.
#pragma once

#include <list>

#include "cache/net/task.h"
#include "cache/proxy/reply.h"
#include "cache/proxy/request.h"

namespace translucent::cache {

struct Worker;

/// For a request with a `WantedPart`: what to ask upstream for. It ends with a slice, or where stored bytes begin.
Task<http::ByteRange> range_to_fetch(Worker& worker, std::shared_ptr<const Request> request);

/// A response to a request for a part.
struct PartReply {
  Reply reply;
  /// If it has the first byte that was wanted: what it can give, and the bytes, to be read in order.
  http::ByteRange range;
  std::shared_ptr<const Body> bytes;

  /// It does not wait long behind bytes that another client's fetch has to bring first.
  static Task<PartReply> get(Worker& worker, std::shared_ptr<const Request> request, WantedPart wanted);
};

/// Read it on its worker.
class SliceSource final : public Body, public std::enable_shared_from_this<SliceSource> {
 public:
  /// `version` is the head of any part.
  SliceSource(Worker& worker, std::shared_ptr<const Request> request, std::shared_ptr<const Head> version);

  /// Finds sources for `ranges`, beginning with `first`, so that one of another version shows before any byte is sent.
  /// Returns such a reply, if there is one.
  Task<std::optional<Reply>> prepare(PartReply& first, std::vector<http::ByteRange> ranges);

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  struct Source {
    http::ByteRange unread;
    std::shared_ptr<const Body> bytes;
    bool is_used = false;
  };

  /// The bytes from `offset` on that one fetch should bring.
  WantedPart wanted_from(std::uint64_t offset, std::uint64_t end) const;
  /// For `prepare`: nothing if it has to be fetched in its turn. `whole` takes on how it was handled.
  Task<std::optional<PartReply>> get_next(WantedPart wanted, Reply& whole) const;
  bool fits(const PartReply& part) const;
  /// The start of `range`, as far as one source that is at hand has it. Null if none has.
  std::unique_ptr<BodyStream> open_at_hand(http::ByteRange range) const;
  static Task<std::unique_ptr<BodyStream>> find_and_open(std::shared_ptr<const SliceSource> self, http::ByteRange range,
                                                         std::uint64_t end);

  Worker& worker_;
  std::shared_ptr<const Request> request_;
  std::shared_ptr<const Head> version_;
  std::uint64_t size_;
  std::vector<http::ByteRange> stretches_;
  mutable std::list<Source> at_hand_;
  mutable bool has_failed_ = false;
};

/// The ranges in order, joined where no whole slice lies between them.
std::vector<http::ByteRange> stretches_of(std::vector<http::ByteRange> ranges);

}  // namespace translucent::cache
