#include "cache/upstream/outages.h"

#include "common/daemon/log.h"

namespace translucent::cache {
namespace {

constexpr Duration time_as_outage = 1h;

}  // namespace

void Outages::note_stand_in(const http::Url& url, Instant now) {
  const bool is_news = records_.update(url.origin(), now, now + time_as_outage, [&](Record& record) {
    ++record.stand_ins;
    record.last_stand_in = now;
    if (now < record.quiet_until) return false;
    record.quiet_until = now + 1min;
    return record.is_in_log = true;
  });
  if (is_news) log::warning("{} cannot be reached, so stored responses stand in for it", url.authority());
}

void Outages::note_answer(const http::Url& url, Instant now) {
  if (!has(url, now)) return;
  const bool was_in_log = records_.update(url.origin(), now, now + time_as_outage, [](Record& record) {
    record.stand_ins = 0;
    return std::exchange(record.is_in_log, false);
  });
  if (was_in_log) log::info("{} answers again", url.authority());
}

std::vector<Outages::Outage> Outages::all(Instant now) const {
  std::vector<Outage> outages;
  records_.for_each(now, [&](const std::string& origin, const Record& record) {
    if (record.stand_ins > 0) outages.push_back({origin, record.stand_ins, record.last_stand_in});
  });
  std::ranges::sort(outages, {}, &Outage::origin);
  return outages;
}

bool Outages::has(const http::Url& url, Instant now) {
  const auto record = records_.is_empty() ? std::nullopt : records_.find(url.origin(), now);
  return record && record->stand_ins > 0;
}

}  // namespace translucent::cache
