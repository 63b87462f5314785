// One version of a body, put together from stored slices and from parts that upstream sends.
//
// What is missing comes in as few responses as can be. Sources are joined only under one strong validator. The reply
// and each stream that is open on it share the `SliceSource`, which keeps the sources that have been found until they
// are read.
#pragma once

#include <list>

#include "cache/fetch/part_finder.h"

namespace translucent::cache {

/// Read it on its worker.
class SliceSource final : public Body, public std::enable_shared_from_this<SliceSource> {
 public:
  /// `version` is the head of any part.
  SliceSource(PartFinder& parts, std::shared_ptr<const Request> request, std::shared_ptr<const Head> version);

  /// Finds sources for `ranges`, beginning with `first`, so that one of another version shows before any byte is sent.
  /// Returns such a reply, if there is one.
  Task<std::optional<Reply>> prepare(PartReply& first, std::vector<http::ByteRange> ranges);

  std::uint64_t size() const override { return size_; }
  std::unique_ptr<BodyStream> open(http::ByteRange range) const override;

 private:
  class Stream;

  struct KnownSource {
    http::ByteRange unread;
    std::shared_ptr<const Body> bytes;
    bool is_used = false;
  };

  /// The bytes from `offset` on that one fetch should bring.
  WantedPart wanted_from(std::uint64_t offset, std::uint64_t end) const;
  /// For `prepare`: nothing if it has to be fetched in its turn. `whole` takes on how it was handled.
  Task<std::optional<PartReply>> get_next(WantedPart wanted, Reply& whole) const;
  bool fits(const PartReply& part) const;
  /// The start of `range`, as far as one source that is already known has it. Null if none has.
  std::unique_ptr<BodyStream> open_known_source(http::ByteRange range) const;
  static Task<std::unique_ptr<BodyStream>> find_and_open(std::shared_ptr<const SliceSource> self, http::ByteRange range,
                                                         std::uint64_t end);

  PartFinder& parts_;
  std::shared_ptr<const Request> request_;
  std::shared_ptr<const Head> version_;
  std::uint64_t size_;
  std::vector<http::ByteRange> runs_;
  mutable std::list<KnownSource> sources_;
  mutable bool has_failed_ = false;
};

/// The ranges in order, joined where no whole slice lies between them.
std::vector<http::ByteRange> merged_ranges(std::vector<http::ByteRange> ranges);

}  // namespace translucent::cache
