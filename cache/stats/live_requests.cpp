#include "cache/stats/live_requests.h"

namespace translucent::cache {

void LiveRequests::add(Line line) {
  constexpr std::size_t longest = 2048;
  if (line.text.size() > longest)
    line.text.erase(longest - 200, line.text.size() - longest).shrink_to_fit();  // Within its URL.
  const std::scoped_lock lock{mutex_};
  if (lines_.size() == capacity) lines_.pop_front();
  lines_.push_back(std::move(line));
  ++count_;
}

LiveRequests::Page LiveRequests::read(std::optional<std::uint64_t> from, Instant now) {
  const std::scoped_lock lock{mutex_};
  is_watched_ = true;
  last_read_ = now;
  const std::uint64_t unread = count_ - std::min(from.value_or(count_), count_);
  const auto kept = static_cast<std::ptrdiff_t>(std::min<std::uint64_t>(unread, lines_.size()));
  return {{lines_.end() - kept, lines_.end()}, unread - kept, count_};
}

void LiveRequests::stop_if_unread(Instant now) {
  const std::scoped_lock lock{mutex_};
  if (now < last_read_ + 5s) return;
  is_watched_ = false;
  lines_ = {};
}

}  // namespace translucent::cache
