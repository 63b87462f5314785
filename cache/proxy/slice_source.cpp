#include "cache/proxy/slice_source.h"

#include "cache/policy/validation.h"
#include "cache/proxy/deferred_stream.h"
#include "cache/proxy/purge.h"
#include "cache/proxy/responder.h"
#include "cache/store/streams.h"
#include "cache/worker.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

/// How many slices are looked up before a reply begins, or a fetch.
constexpr std::uint64_t max_slices_to_check = 4096;
/// Servers that have sent this many parts under one validator are believed to send the rest under it too.
constexpr std::size_t max_prepared_fetches = 8;
/// What a new connection sends at once. So a fetch may begin this much early, to have a whole slice, at no cost.
constexpr std::uint64_t free_lead_in = 14 * kibibyte;
/// For an origin that takes one request at a time, a second answer waits until the first has been read.
constexpr Duration time_for_second_fetch = 1s;
/// In a row, with less than a slice between each and the next.
constexpr unsigned max_breaks = 3;
constexpr Duration time_without_slices = 10min;

/// How long to wait behind `ahead` bytes of another client's fetch. To give up means that some bytes come twice.
Duration time_in_line(std::uint64_t ahead, std::uint64_t wanted) {
  if (ahead > 64 * mebibyte) return 0s;
  return ahead / 8 < wanted ? 1s : 100ms;
}

/// What the store has of a slice, if that could be joined to `version`, or to anything if that is null.
Task<std::optional<http::ByteRange>> stored_part(Worker& worker, const Request& request, std::uint64_t slice,
                                                 std::shared_ptr<const Head> version) {
  const WantedPart wanted{{slice * slice_size, (slice + 1) * slice_size}};
  const auto head = co_await Responder::stored_head(worker, std::make_shared<const Request>(request.for_part(wanted)));
  const auto part = head ? policy::part_in(head->head) : std::nullopt;
  if (!part || !head->has_body_of(version ? *version : *head)) co_return std::nullopt;
  co_return part->range;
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

/// Nothing if upstream is slow or unwilling to take a request beside those that it has.
Task<std::optional<PartReply>> get_beside_others(Worker& worker, std::shared_ptr<const Request> request,
                                                 WantedPart wanted) {
  struct Attempt {
    std::shared_ptr<Waiter> waiter;
    std::optional<PartReply> part;

    static Task<> run(std::shared_ptr<Attempt> self, Task<PartReply> getting) {
      self->part = co_await std::move(getting);
      self->waiter->wake();
    }
  };
  const auto attempt = std::make_shared<Attempt>(Attempt{Waiter::make(worker.executor)});
  spawn(worker.executor, Attempt::run(attempt, PartReply::get(worker, std::move(request), std::move(wanted))));
  co_await attempt->waiter->wait(Clock::now() + time_for_second_fetch);
  const unsigned status = attempt->part ? attempt->part->reply.head->head.status : 0;
  if (status == 429 || status >= 500) co_return std::nullopt;
  co_return std::move(attempt->part);
}

}  // namespace

Task<http::ByteRange> range_to_fetch(Worker& worker, std::shared_ptr<const Request> request) {
  const WantedPart& wanted = request->part.value();
  const auto [start, end] = wanted.range;
  http::ByteRange range{start % slice_size <= free_lead_in ? slice_start(start) : start, slice_end(end - 1)};
  if (request->directives.no_cache) co_return range;

  const std::uint64_t first = start / slice_size;
  std::vector<std::uint64_t> held{first};
  if (range.end > slice_end(start)) {
    const auto waiter = Waiter::make(worker.executor);
    const std::uint64_t last = std::min(range.end / slice_size, first + max_slices_to_check);
    const auto later = worker.shared.store.slices_held(request->key, first, last, waiter);
    const auto* found = co_await waiter->wait_for(*later, Clock::now() + disk_patience);
    if (found != nullptr) held = *found;
  }
  // If the first few are of no use, nor are the rest likely to be.
  held.resize(std::min(held.size(), max_prepared_fetches));
  for (const std::uint64_t slice : held) {
    const auto stored = co_await stored_part(worker, *request, slice, wanted.version);
    if (stored && stored->start > start) co_return http::ByteRange{range.start, stored->start};
  }
  co_return range;
}

Task<PartReply> PartReply::get(Worker& worker, std::shared_ptr<const Request> request, WantedPart wanted) {
  const std::uint64_t start = wanted.range.start;
  for (;; wanted.waits_in_line = false) {
    Reply reply = co_await Responder::answer(worker, std::make_shared<const Request>(request->for_part(wanted)));
    PartReply part = part_reply_of(std::move(reply), start);
    if (!part.bytes || !part.reply.handling.collapsed || !wanted.waits_in_line) co_return std::move(part);
    const Instant deadline = Clock::now() + time_in_line(start - part.range.start, wanted.range.size());
    auto before = part.bytes->open({start, start});
    const bool has_come = co_await skip_all(worker.executor, std::move(before), deadline);
    part.range.start = start;
    if (has_come) co_return std::move(part);
  }
}

/// It reads a slice at a time, and meanwhile has the next one found.
class SliceSource::Stream final : public BodyStream {
 public:
  Stream(std::shared_ptr<const SliceSource> source, http::ByteRange range)
      : source_{std::move(source)}, unread_{range} {}

  Flow poll(std::vector<std::string_view>& pieces, const Waker& waker) override {
    if (unread_.size() == 0) return Flow::end;
    if (is_spent_) current_ = next_ && unread_.start == next_start_ ? std::move(next_) : open_from(unread_.start);

    const std::size_t before = pieces.size();
    const Flow flow = current_->poll(pieces, waker);
    const std::uint64_t given = size_of(std::span{pieces}.subspan(before));
    if (given > 0 && !next_ && slice_end(unread_.start) < unread_.end) {
      next_start_ = slice_end(unread_.start);
      next_ = open_from(next_start_);
    }
    unread_.start += given;
    is_spent_ = flow != Flow::more && flow != Flow::waiting;
    if (unread_.size() == 0) return Flow::end;
    if (!is_spent_) return flow;
    return flow == Flow::end || may_go_on_after(flow) ? Flow::more : Flow::broken;
  }

 private:
  std::unique_ptr<BodyStream> open_from(std::uint64_t offset) const {
    const http::ByteRange step{offset, std::min(slice_end(offset), unread_.end)};
    auto stream = source_->open_at_hand(step);
    return stream ? std::move(stream) : deferred(source_->worker_.executor, find_and_open(source_, step, unread_.end));
  }

  /// A fetch that is shared may leave this reader behind, or stop where another has begun.
  bool may_go_on_after(Flow failure) {
    next_.reset();
    std::erase_if(source_->at_hand_, [](const Source& source) { return source.is_used; });
    if (last_failure_ && unread_.start >= *last_failure_ + slice_size) breaks_ = 0;
    const bool has_moved = std::exchange(last_failure_, unread_.start) != unread_.start;
    return has_moved && !source_->has_failed_ && policy::strong_validator(source_->version_->head) &&
           (failure == Flow::lost || ++breaks_ <= max_breaks);
  }

  std::shared_ptr<const SliceSource> source_;
  http::ByteRange unread_;
  std::unique_ptr<BodyStream> current_;
  bool is_spent_ = true;
  std::unique_ptr<BodyStream> next_;
  std::uint64_t next_start_ = 0;
  std::optional<std::uint64_t> last_failure_;
  unsigned breaks_ = 0;
};

SliceSource::SliceSource(Worker& worker, std::shared_ptr<const Request> request, std::shared_ptr<const Head> version)
    : worker_{worker},
      request_{std::move(request)},
      version_{std::move(version)},
      size_{policy::part_in(version_->head).value().total} {}

WantedPart SliceSource::wanted_from(std::uint64_t offset, std::uint64_t end) const {
  const auto around = std::ranges::find_if(stretches_, [&](const auto& stretch) { return stretch.contains(offset); });
  return {{offset, around != stretches_.end() ? around->end : end}, version_};
}

bool SliceSource::fits(const PartReply& part) const {
  const Head& head = *part.reply.head;
  return part.bytes && head.has_body_of(*version_) && (head.head.status == 206 || part.range.end == size_);
}

Task<std::optional<Reply>> SliceSource::prepare(PartReply& first, std::vector<http::ByteRange> ranges) {
  stretches_ = stretches_of(std::move(ranges));
  at_hand_.push_back({first.range, first.bytes});
  http::ByteRange covered = first.range;
  std::uint64_t checked = 0;
  for (const auto [start, end] : stretches_) {
    for (std::uint64_t offset = start; offset < end; offset = covered.end) {
      if (covered.contains(offset)) continue;
      if (++checked > max_slices_to_check || at_hand_.size() == max_prepared_fetches) co_return std::nullopt;
      std::optional<http::ByteRange> stored;
      if (!request_->directives.no_cache)
        stored = co_await stored_part(worker_, *request_, offset / slice_size, version_);
      covered = stored.value_or(covered);
      if (covered.contains(offset)) continue;

      const WantedPart wanted = wanted_from(offset, end);
      std::optional<PartReply> part = co_await get_next(wanted, first.reply);
      if (!part) co_return std::nullopt;
      if (!fits(*part)) co_return std::move(part->reply);
      covered = part->range;
      at_hand_.push_back({{offset, covered.end}, std::move(part->bytes)});
    }
  }
  co_return std::nullopt;
}

Task<std::optional<PartReply>> SliceSource::get_next(WantedPart wanted, Reply& whole) const {
  std::optional<PartReply> part;
  if (whole.handling.outcome == Handling::Outcome::hit) {
    part = co_await PartReply::get(worker_, request_, wanted);
  } else {
    part = co_await get_beside_others(worker_, request_, wanted);
  }
  if (!part) co_return std::nullopt;
  if (whole.handling.outcome == Handling::Outcome::hit) whole.handling = part->reply.handling;
  for (const auto& [name, value] : part->reply.own_fields) whole.own_fields.add(name, value);
  co_return std::move(part);
}

std::unique_ptr<BodyStream> SliceSource::open(http::ByteRange range) const {
  return std::make_unique<Stream>(shared_from_this(), range);
}

std::unique_ptr<BodyStream> SliceSource::open_at_hand(http::ByteRange range) const {
  std::erase_if(at_hand_, [&](const Source& source) { return source.is_used && source.unread.end <= range.start; });
  const auto source =
      std::ranges::find_if(at_hand_, [&](const Source& one) { return one.unread.contains(range.start); });
  if (source == at_hand_.end()) return nullptr;
  range.end = std::min(range.end, source->unread.end);
  source->unread.start = range.end;
  source->is_used = true;
  return source->bytes->open(range);
}

Task<std::unique_ptr<BodyStream>> SliceSource::find_and_open(std::shared_ptr<const SliceSource> self,
                                                             http::ByteRange range, std::uint64_t end) {
  const WantedPart wanted = self->wanted_from(range.start, end);
  PartReply part = co_await PartReply::get(self->worker_, self->request_, wanted);
  if (self->fits(part)) {
    self->at_hand_.push_front({{range.start, part.range.end}, std::move(part.bytes)});
    co_return self->open_at_hand(range);
  }
  // The file has changed, or the origin cannot be asked twice. The client's next try must not end the same way.
  self->has_failed_ = true;
  const std::string& url = self->request_->key;
  const unsigned status = part.reply.head->head.status;
  if (status < 500) self->worker_.shared.unsliceable.add(url, Clock::now() + time_without_slices);
  if (status == 206) std::ignore = co_await purge(self->worker_, url);
  co_return nullptr;
}

std::vector<http::ByteRange> stretches_of(std::vector<http::ByteRange> ranges) {
  std::ranges::sort(ranges, {}, &http::ByteRange::start);
  std::vector<http::ByteRange> stretches;
  for (const http::ByteRange& range : ranges) {
    if (stretches.empty() || slice_start(range.start) > slice_end(stretches.back().end - 1)) stretches.push_back(range);
    stretches.back().end = std::max(stretches.back().end, range.end);
  }
  return stretches;
}

}  // namespace translucent::cache
