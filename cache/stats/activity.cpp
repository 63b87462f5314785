#include "cache/stats/activity.h"

#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::cache {

constexpr Duration sample_interval = 5s;
constexpr std::size_t max_samples = 1h / sample_interval;
constexpr std::size_t max_misses = 8;
constexpr std::size_t max_url_size = 200;

void Activity::offer(const Sample& sample) {
  const std::scoped_lock lock{mutex_};
  if (!history_.empty() && sample.time < history_.back().time + sample_interval) return;
  if (history_.size() == max_samples) history_.pop_front();
  history_.push_back(sample);
}

void Activity::count(const Upstream& used) {
  const std::scoped_lock lock{mutex_};
  Upstream& total = upstreams_[{used.way, used.server}];
  total = {used.way, used.server, total.requests + used.requests, total.bytes + used.bytes};
}

void Activity::note_miss(std::string url, std::string_view way) {
  const std::scoped_lock lock{mutex_};
  if (latest_misses_.size() == max_misses) latest_misses_.pop_back();
  latest_misses_.push_front({std::move(url), way});
}

Activity::Report Activity::report() const {
  const std::scoped_lock lock{mutex_};
  Report all{.history = {history_.begin(), history_.end()},
             .latest_misses = {latest_misses_.begin(), latest_misses_.end()}};
  // Without the query, where secrets travel too.
  for (Miss& miss : all.latest_misses)
    miss.url = std::string{cut(formats::without_secret(miss.url), '?').first.substr(0, max_url_size)};
  for (const auto& [key, upstream] : upstreams_) all.upstreams.push_back(upstream);
  std::ranges::sort(all.upstreams, std::greater{}, &Upstream::bytes);
  return all;
}

LifetimeClass class_of(std::chrono::seconds lifetime) {
  constexpr std::array<std::chrono::seconds, 5> limits{0s, 1min, 1h, 24h, 31 * 24h};
  return static_cast<LifetimeClass>(std::ranges::lower_bound(limits, lifetime) - limits.begin());
}

std::string_view name_of(LifetimeClass lifetime) {
  constexpr std::array names{"none", "up_to_a_minute", "up_to_an_hour", "up_to_a_day", "up_to_a_month", "longer"};
  return names.at(static_cast<std::size_t>(lifetime));
}

}  // namespace translucent::cache
