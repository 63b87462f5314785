#include "cache/fetch/part_finder.h"

#include "cache/body/streams.h"
#include "cache/fetch/look_up.h"
#include "cache/fetch/reply_choice.h"
#include "cache/net/deferred_stream.h"
#include "cache/policy/validation.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// What a new connection sends at once. So a fetch may begin this much early, to have a whole slice, at no cost.
constexpr std::uint64_t initial_window = 14 * kibibyte;
/// For an origin that takes one request at a time, a second answer waits until the first has been read.
constexpr Duration time_for_second_fetch = 1s;
constexpr Duration time_without_slices = 10min;

/// How long to wait behind `ahead` bytes of another client's fetch. To give up means that some bytes come twice.
Duration max_wait_behind(std::uint64_t ahead, std::uint64_t wanted) {
  if (ahead > 64 * mebibyte) return 0s;
  return ahead / 8 < wanted ? 1s : 100ms;
}

PartReply part_reply_of(Reply reply, std::uint64_t first_byte) {
  const http::ResponseHead& head = reply.head->head;
  const auto part = policy::part_in(head);
  const bool is_whole = head.status == 200 && !head.fields.has("Content-Range") && reply.source;
  if (is_whole && first_byte < reply.source->size()) {
    const auto source = reply.source;
    return {std::move(reply), {0, source->size()}, source};
  }
  if (!part || reply.length != part->range.size() || part->total >= open_end) return {std::move(reply)};
  const http::ByteRange range{part->range.start + reply.skipped, part->range.end};
  if (!range.contains(first_byte)) return {std::move(reply)};
  auto bytes = read_in_order(std::move(reply.body), range);
  return {std::move(reply), range, std::move(bytes)};
}

}  // namespace

Task<PartReply> PartFinder::get(std::shared_ptr<const Request> request, WantedPart wanted) {
  const std::uint64_t start = wanted.range.start;
  for (;; wanted.may_wait_behind = false) {
    Reply reply = co_await subrequests_.answer(std::make_shared<const Request>(request->for_part(wanted)));
    PartReply part = part_reply_of(std::move(reply), start);
    if (!part.bytes || !part.reply.cache_status.collapsed || !wanted.may_wait_behind) co_return std::move(part);
    const Instant deadline = Clock::now() + max_wait_behind(start - part.range.start, wanted.range.size());
    auto before = part.bytes->open({start, start});
    const bool has_come = co_await skip_all(executor_, std::move(before), deadline);
    part.range.start = start;
    if (has_come) co_return std::move(part);
  }
}

Task<std::optional<PartReply>> PartFinder::get_beside_others(std::shared_ptr<const Request> request,
                                                             WantedPart wanted) {
  struct Attempt {
    std::shared_ptr<Waiter> waiter;
    std::optional<PartReply> part;

    static Task<> run(std::shared_ptr<Attempt> self, Task<PartReply> getting) {
      self->part = co_await std::move(getting);
      self->waiter->wake();
    }
  };
  const auto attempt = std::make_shared<Attempt>(Attempt{Waiter::make(executor_)});
  spawn(executor_, Attempt::run(attempt, get(std::move(request), std::move(wanted))));
  co_await attempt->waiter->wait(Clock::now() + time_for_second_fetch);
  const unsigned status = attempt->part ? attempt->part->reply.head->head.status : 0;
  if (status == 429 || status >= 500) co_return std::nullopt;
  co_return std::move(attempt->part);
}

Task<std::shared_ptr<const Head>> PartFinder::stored_head(const Request& request, std::uint64_t slice) {
  const Request subrequest = request.for_part({{slice * slice_size, (slice + 1) * slice_size}});
  const LookUpOptions head_alone{LookUpDepth::head};
  const LookUp found = co_await look_up(state_.store, subrequest.store_key(), subrequest.head.fields,
                                        Waiter::make(executor_), head_alone);
  const bool is_usable = found.object && may_see(subrequest, *found.object.head);
  co_return is_usable ? found.object.head : nullptr;
}

Task<std::optional<http::ByteRange>> PartFinder::stored_range(const Request& request, std::uint64_t slice,
                                                              std::shared_ptr<const Head> version) {
  const auto head = co_await stored_head(request, slice);
  const auto part = head ? policy::part_in(head->head) : std::nullopt;
  if (!part || !head->has_body_of(version ? *version : *head)) co_return std::nullopt;
  co_return part->range;
}

Task<http::ByteRange> PartFinder::range_to_fetch(std::shared_ptr<const Request> request) {
  const WantedPart& wanted = request->part.value();
  const auto [start, end] = wanted.range;
  http::ByteRange range{start % slice_size <= initial_window ? slice_start(start) : start, slice_end(end - 1)};
  if (request->directives.no_cache) co_return range;

  const std::uint64_t first = start / slice_size;
  std::vector<std::uint64_t> held{first};
  if (range.end > slice_end(start)) {
    const auto waiter = Waiter::make(executor_);
    const std::uint64_t last = std::min(range.end / slice_size, first + max_slices_to_check);
    const auto future = state_.store.slices_held(request->key(), first, last, waiter);
    const auto* found = co_await waiter->wait_for(*future, Clock::now() + disk_timeout);
    if (found != nullptr) held = *found;
  }
  // If the first few are of no use, nor are the rest likely to be.
  held.resize(std::min(held.size(), max_prepared_fetches));
  for (const std::uint64_t slice : held) {
    const auto stored = co_await stored_range(*request, slice, wanted.version);
    if (stored && stored->start > start) co_return http::ByteRange{range.start, stored->start};
  }
  co_return range;
}

// The file has changed, or the origin cannot be asked twice.
Task<> PartFinder::report_mismatch(std::string url, unsigned status) {
  if (status < 500) state_.hints.unsliceable.add(url, Clock::now() + time_without_slices);
  std::set urls{std::move(url)};
  if (status == 206) std::ignore = co_await purger_.purge(std::move(urls));
}

}  // namespace translucent::cache
