#include "cache/proxy/slices.h"

#include <set>

#include "cache/policy/validation.h"
#include "cache/proxy/deferred_stream.h"
#include "cache/proxy/presentation.h"
#include "cache/proxy/purge.h"
#include "cache/proxy/responder.h"
#include "cache/store/streams.h"
#include "cache/worker.h"

namespace translucent::cache {
namespace {

/// How many slices are looked up before the reply begins. Should a later one be of another version, the reply breaks.
constexpr std::size_t max_slices_to_check = 4096;
constexpr Duration time_without_slices = 10min;

/// One body, as the slices that one client's request leads to.
struct Slices {
  Worker& worker;
  std::shared_ptr<const Request> request;

  std::shared_ptr<const Request> request_for(std::uint64_t index, SliceUse use) const {
    return std::make_shared<const Request>(request->for_slice(index, use));
  }

  Task<Reply> get(std::uint64_t index, SliceUse use) const {
    return Responder::answer(worker, request_for(index, use));
  }
};

/// The range that a reply to a request for a slice holds, if it is that slice.
std::optional<http::ContentRange> slice_in(const Reply& reply) {
  const auto part = policy::part_in(reply.head->head);
  return part && slice_number_of(*part) && reply.length == part->range.size() ? part : std::nullopt;
}

bool is_slice_of(const Head& version, const Reply& reply, std::uint64_t index) {
  const auto part = slice_in(reply);
  return part && slice_number_of(*part) == index && policy::is_same_content(reply.head->head, version.head);
}

Task<std::unique_ptr<BodyStream>> open_within_slice(Slices slices, std::shared_ptr<const Head> version,
                                                    http::ByteRange range) {
  const std::uint64_t index = range.start / slice_size;
  Reply reply = co_await slices.get(index, SliceUse::further);
  if (!is_slice_of(*version, reply, index)) reply = co_await slices.get(index, SliceUse::reload);
  if (!is_slice_of(*version, reply, index)) {
    // The file has changed, or the origin cannot be asked twice. The client's next try must not end the same way.
    Shared& shared = slices.worker.shared;
    shared.unsliceable.add(slices.request->key, Clock::now() + time_without_slices);
    if (policy::is_content(reply.head->head.status)) co_await purge(slices.worker, slices.request->key);
    co_return nullptr;
  }
  const http::ByteRange within{range.start - index * slice_size, range.end - index * slice_size};
  if (!reply.source) reply.source = read_in_order(std::move(reply.body), {0, reply.length.value()});
  co_return reply.source->open(within);
}

class SlicedBody final : public Body {
 public:
  SlicedBody(Slices slices, std::shared_ptr<const Head> version, std::uint64_t size)
      : slices_{std::move(slices)}, version_{std::move(version)}, size_{size} {}

  std::uint64_t size() const override { return size_; }

  std::unique_ptr<BodyStream> open(http::ByteRange range) const override {
    return chain([slices = slices_, version = version_, rest = range]() mutable -> std::unique_ptr<BodyStream> {
      if (rest.size() == 0) return nullptr;
      const http::ByteRange next{rest.start, rest.start + std::min(rest.size(), slice_size - rest.start % slice_size)};
      rest.start = next.end;
      return deferred(slices.worker.executor, open_within_slice(slices, version, next));
    });
  }

 private:
  Slices slices_;
  std::shared_ptr<const Head> version_;
  std::uint64_t size_;
};

std::set<std::uint64_t> slices_under(std::span<const http::ByteRange> ranges) {
  std::set<std::uint64_t> indexes;
  for (const auto& [start, end] : ranges) {
    for (auto index = start / slice_size; index <= (end - 1) / slice_size && indexes.size() < max_slices_to_check;
         ++index) {
      indexes.insert(index);
    }
  }
  return indexes;
}

/// A stored slice may be of a version that the origin no longer has. That only shows when another has to be fetched,
/// which had better be before the reply begins.
Task<Reply> newest_slice(Slices slices, Reply stored, std::set<std::uint64_t> needed) {
  for (const std::uint64_t index : needed) {
    const std::shared_ptr<const Head> other =
        co_await Responder::fresh_head(slices.worker, slices.request_for(index, SliceUse::further));
    if (other && policy::is_same_content(other->head, stored.head->head)) continue;
    Reply fetched = co_await slices.get(index, SliceUse::further);
    if (slice_in(fetched) && !is_slice_of(*stored.head, fetched, index)) {
      fetched = co_await slices.get(index, SliceUse::reload);
    }
    co_return fetched;
  }
  co_return stored;
}

/// The 200 of which `slice` is a part.
Reply whole_of(const Reply& slice, std::shared_ptr<const Body> source, std::uint64_t size, const Identity& identity) {
  policy::Response response = *slice.head;
  response.head.status = 200;
  response.head.fields.erase("Content-Range");
  return {.head = Head::make(std::move(response), identity),
          .length = size,
          .handling = slice.handling,
          .source = std::move(source)};
}

}  // namespace

Task<std::optional<Reply>> reply_from_slices(Worker& worker, std::shared_ptr<const Request> request) {
  const Slices slices{worker, request};
  const Identity& identity = worker.shared.identity;
  const http::RangeRequest wanted = request->ranges().value();
  const std::uint64_t first = wanted.first_offset().value_or(0) / slice_size;
  if (first >= UINT64_MAX / slice_size) co_return std::nullopt;

  Reply slice = co_await slices.get(first, SliceUse::first);
  auto part = slice_in(slice);
  if (part && slice.handling.outcome == Handling::Outcome::hit) {
    auto others = slices_under(wanted.within(part->total));
    others.erase(first);
    slice = co_await newest_slice(slices, std::move(slice), std::move(others));
    part = slice_in(slice);
  }

  const unsigned status = slice.head->head.status;
  if (status != 206 && status != 416) co_return present(std::move(slice), *request, identity);
  if (!part || !policy::range_applies(request->head.fields, slice.head->head)) co_return std::nullopt;

  const auto ranges = wanted.within(part->total);
  const auto is_inside = [&](const http::ByteRange& range) {
    return range.start >= part->range.start && range.end <= part->range.end;
  };
  std::shared_ptr<const Body> source;
  if (std::ranges::all_of(ranges, is_inside) && are_in_order(ranges)) {
    source = read_in_order(std::move(slice.body), part->range);
  } else if (slice.handling.is_from_store() && policy::strong_validator(slice.head->head)) {
    source = std::make_shared<SlicedBody>(slices, slice.head, part->total);
  } else {
    co_return std::nullopt;
  }
  co_return present(whole_of(slice, std::move(source), part->total, identity), *request, identity);
}

}  // namespace translucent::cache
