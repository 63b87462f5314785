#include "cache/store/slice_write.h"

#include "cache/policy/validation.h"
#include "cache/store/key.h"
#include "cache/store/slice.h"
#include "common/random.h"

namespace translucent::cache {

SliceWrite::SliceWrite(Store& store, const http::Identity& identity, std::string url, std::shared_ptr<const Head> head,
                       const http::ContentRange& part, Waker waker)
    : store_{store},
      identity_{identity},
      url_{std::move(url)},
      head_{std::move(head)},
      body_size_{part.total},
      waker_{std::move(waker)},
      start_{part.range.start},
      offset_{start_} {
  begin_slice();
  has_failed_ = !latest_;
}

http::ByteRange SliceWrite::missing() const {
  return {offset_, offset_ == start_ ? offset_ : slice_end(start_, body_size_)};
}

void SliceWrite::begin_slice() {
  const http::ContentRange part{{start_, slice_end(start_, body_size_)}, body_size_};
  policy::Response response = *head_;
  response.head.fields.set("Content-Range", part.to_string());
  Provenance provenance = head_->provenance;
  provenance.body_id = random_id();
  const auto head = Head::make(std::move(response), identity_, provenance);
  latest_ = store_.begin(slice_key(url_, start_ / slice_size), head, part.range.size(), waker_);
  is_open_ = true;
}

void SliceWrite::append(const Chunk& chunk) {
  for (std::string_view rest = *chunk; !rest.empty() && offset_ < body_size_;) {
    if (!is_open_) begin_slice();
    const std::uint64_t end = slice_end(start_, body_size_);
    const auto piece = rest.substr(0, end - offset_);
    if (latest_) latest_->append(chunk.part(piece));
    rest.remove_prefix(piece.size());
    offset_ += piece.size();
    if (offset_ == end) commit_slice();
  }
}

void SliceWrite::commit_slice() {
  // Another fetch may have stored more of this slice meanwhile.
  const auto other = store_.peek_any(slice_key(url_, start_ / slice_size));
  const auto held = other ? policy::part_in(other->head) : std::nullopt;
  const bool is_redundant = held && held->range.start < start_ && other->has_body_of(*head_) &&
                            other->freshness.remaining(WallClock::now()) > 0s;
  if (is_redundant) latest_.reset();
  if (latest_) latest_->commit();
  start_ = offset_;
  is_open_ = false;
}

}  // namespace translucent::cache
