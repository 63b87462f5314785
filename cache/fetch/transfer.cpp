#include "cache/fetch/transfer.h"

namespace translucent::cache {

constexpr std::size_t max_interims = 8;

void Transfer::publish(FetchOutcome outcome) {
  const std::scoped_lock lock{mutex_};
  if (!outcome_) outcome_ = std::move(outcome);
  waiting_.wake_all();
}

const FetchOutcome* Transfer::outcome(const Waker& waker) {
  const std::scoped_lock lock{mutex_};
  if (!outcome_ && waker) waiting_.add(waker);
  return outcome_ ? &*outcome_ : nullptr;
}

TransferState Transfer::state() {
  const http::ByteRange window = body_->window();
  const std::scoped_lock lock{mutex_};
  return {request_.get(),    is_joinable_, outcome_ ? &*outcome_ : nullptr, range_, window, last_progress_,
          asks_cache_since_, resumption_};
}

std::optional<http::ByteRange> Transfer::range() {
  const std::scoped_lock lock{mutex_};
  return range_;
}

void Transfer::set_range(http::ByteRange range) {
  const std::scoped_lock lock{mutex_};
  range_ = range;
}

void Transfer::stop_at(std::uint64_t offset) {
  const std::scoped_lock lock{mutex_};
  if (range_) range_->end = std::clamp(offset, range_->start, range_->end);
}

void Transfer::add_interim(http::ResponseHead head) {
  const std::scoped_lock lock{mutex_};
  if (interims_.size() < max_interims) interims_.push_back(std::move(head));
  waiting_.wake_all();
}

std::optional<http::ResponseHead> Transfer::take_interim() {
  const std::scoped_lock lock{mutex_};
  if (interims_.empty()) return std::nullopt;
  http::ResponseHead head = std::move(interims_.front());
  interims_.erase(interims_.begin());
  return head;
}

}  // namespace translucent::cache
