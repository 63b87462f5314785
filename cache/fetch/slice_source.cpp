#include "cache/fetch/slice_source.h"

#include "cache/net/deferred_stream.h"
#include "cache/policy/validation.h"

namespace translucent::cache {

/// In a row, with less than a slice between each and the next.
constexpr unsigned max_breaks = 3;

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
    auto stream = source_->open_known_source(step);
    return stream ? std::move(stream) : deferred(source_->parts_.executor(), find_and_open(source_, step, unread_.end));
  }

  /// A fetch that is shared may leave this reader behind, or stop where another has begun.
  bool may_go_on_after(Flow failure) {
    next_.reset();
    std::erase_if(source_->sources_, [](const KnownSource& source) { return source.is_used; });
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

SliceSource::SliceSource(PartFinder& parts, std::shared_ptr<const Request> request, std::shared_ptr<const Head> version)
    : parts_{parts},
      request_{std::move(request)},
      version_{std::move(version)},
      size_{policy::part_in(version_->head).value().total} {}

WantedPart SliceSource::wanted_from(std::uint64_t offset, std::uint64_t end) const {
  const auto around = std::ranges::find_if(runs_, [&](const auto& run) { return run.contains(offset); });
  return {{offset, around != runs_.end() ? around->end : end}, version_};
}

bool SliceSource::fits(const PartReply& part) const {
  const Head& head = *part.reply.head;
  return part.bytes && head.has_body_of(*version_) && (head.head.status == 206 || part.range.end == size_);
}

Task<std::optional<Reply>> SliceSource::prepare(PartReply& first, std::vector<http::ByteRange> ranges) {
  runs_ = merged_ranges(std::move(ranges));
  sources_.push_back({first.range, first.bytes});
  http::ByteRange covered = first.range;
  std::uint64_t checked = 0;
  for (const auto [start, end] : runs_) {
    for (std::uint64_t offset = start; offset < end; offset = covered.end) {
      if (covered.contains(offset)) continue;
      if (++checked > max_slices_to_check || sources_.size() == max_prepared_fetches) co_return std::nullopt;
      std::optional<http::ByteRange> stored;
      if (!request_->directives.no_cache)
        stored = co_await parts_.stored_range(*request_, offset / slice_size, version_);
      covered = stored.value_or(covered);
      if (covered.contains(offset)) continue;

      const WantedPart wanted = wanted_from(offset, end);
      std::optional<PartReply> part = co_await get_next(wanted, first.reply);
      if (!part) co_return std::nullopt;
      if (!fits(*part)) co_return std::move(part->reply);
      covered = part->range;
      sources_.push_back({{offset, covered.end}, std::move(part->bytes)});
    }
  }
  co_return std::nullopt;
}

Task<std::optional<PartReply>> SliceSource::get_next(WantedPart wanted, Reply& whole) const {
  std::optional<PartReply> part;
  if (whole.cache_status.outcome == CacheStatus::Outcome::hit) {
    part = co_await parts_.get(request_, wanted);
  } else {
    part = co_await parts_.get_beside_others(request_, wanted);
  }
  if (!part) co_return std::nullopt;
  if (whole.cache_status.outcome == CacheStatus::Outcome::hit) whole.cache_status = part->reply.cache_status;
  for (const auto& [name, value] : part->reply.own_fields) {
    if (http::is_one_of(name, "Set-Cookie") || !whole.own_fields.has(name)) whole.own_fields.add(name, value);
  }
  co_return std::move(part);
}

std::unique_ptr<BodyStream> SliceSource::open(http::ByteRange range) const {
  return std::make_unique<Stream>(shared_from_this(), range);
}

std::unique_ptr<BodyStream> SliceSource::open_known_source(http::ByteRange range) const {
  std::erase_if(sources_,
                [&](const KnownSource& source) { return source.is_used && source.unread.end <= range.start; });
  const auto source =
      std::ranges::find_if(sources_, [&](const KnownSource& one) { return one.unread.contains(range.start); });
  if (source == sources_.end()) return nullptr;
  range.end = std::min(range.end, source->unread.end);
  source->unread.start = range.end;
  source->is_used = true;
  return source->bytes->open(range);
}

Task<std::unique_ptr<BodyStream>> SliceSource::find_and_open(std::shared_ptr<const SliceSource> self,
                                                             http::ByteRange range, std::uint64_t end) {
  const WantedPart wanted = self->wanted_from(range.start, end);
  PartReply part = co_await self->parts_.get(self->request_, wanted);
  if (self->fits(part)) {
    self->sources_.push_front({{range.start, part.range.end}, std::move(part.bytes)});
    co_return self->open_known_source(range);
  }
  self->has_failed_ = true;
  co_await self->parts_.report_mismatch(self->request_->key(), part.reply.head->head.status);
  co_return nullptr;
}

std::vector<http::ByteRange> merged_ranges(std::vector<http::ByteRange> ranges) {
  std::ranges::sort(ranges, {}, &http::ByteRange::start);
  std::vector<http::ByteRange> runs;
  for (const http::ByteRange& range : ranges) {
    if (runs.empty() || slice_start(range.start) > slice_end(runs.back().end - 1)) runs.push_back(range);
    runs.back().end = std::max(runs.back().end, range.end);
  }
  return runs;
}

}  // namespace translucent::cache
