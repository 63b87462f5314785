#include "cache/stats/activity.h"

#include "common/formats/shapes.h"
#include "common/text.h"

namespace translucent::cache {

constexpr Duration sample_interval = 5s;
constexpr std::size_t max_samples = 1h / sample_interval;
constexpr std::size_t max_misses = 8;
constexpr std::size_t max_upstreams = 256;
constexpr std::size_t max_url_size = 200;

void Activity::offer(const Sample& sample) {
  const std::scoped_lock lock{history_mutex_};
  if (!history_.empty() && sample.time < history_.back().time + sample_interval) return;
  if (history_.size() == max_samples) history_.pop_front();
  history_.push_back(sample);
}

static void add_to(Activity::Upstream& total, const Activity::Upstream& used) {
  total = {used.way, used.server, total.requests + used.requests, total.bytes + used.bytes};
}

void Activity::count(const Upstream& used) {
  add_to(workers_.own()->upstreams[{used.way, used.server}], used);
}

void Activity::note_miss(std::string url, std::string_view way) {
  const auto own = workers_.own();
  if (own->latest_misses.size() == max_misses) own->latest_misses.pop_back();
  own->latest_misses.push_front({std::move(url), way, Clock::now()});
}

Activity::Report Activity::report() const {
  Report all;
  std::map<UpstreamKey, Upstream> upstreams;
  workers_.for_each([&](const OfWorker& worker) {
    for (const auto& [key, used] : worker.upstreams) add_to(upstreams[key], used);
    std::ranges::copy(worker.latest_misses, back_inserter(all.latest_misses));
  });

  for (const auto& [key, upstream] : upstreams) all.upstreams.push_back(upstream);
  std::ranges::sort(all.upstreams, std::greater{}, &Upstream::bytes);
  all.upstreams.resize(std::min(all.upstreams.size(), max_upstreams));

  std::ranges::stable_sort(all.latest_misses, std::greater{}, &Miss::time);
  all.latest_misses.resize(std::min(all.latest_misses.size(), max_misses));
  // Without the query, where secrets travel too.
  for (Miss& miss : all.latest_misses)
    miss.url = std::string{cut(formats::without_secret(miss.url), '?').first.substr(0, max_url_size)};

  const std::scoped_lock lock{history_mutex_};
  all.history.assign(history_.begin(), history_.end());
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
