#include "cache/routing/mesh/hub_table.h"

namespace translucent::cache {

bool HubTable::note_probe(const IpAddress& router, std::optional<std::uint32_t> version, Instant now) {
  if (version) note_hint(now);
  if (!version && versions_.find(router) == nullptr) return false;
  const bool is_news = std::exchange(versions_[router], version) != version;
  changes_ += is_news ? 1 : 0;
  return is_news;
}

bool HubTable::is_probed_as_member() const {
  return std::any_of(versions_.begin(), versions_.end(), [](const auto& probed) { return probed.second.has_value(); });
}

HubTable::Decision HubTable::consult(const std::string& origin, Instant now) {
  Entry& entry = entries_[origin];
  const bool has_changed = entry.changes != changes_ && now >= entry.asked + shortest_gap;
  const bool ask = !entry.is_asking && (has_changed || now >= entry.refresh_at) && asking_ < max_asking;
  if (ask) {
    ++asking_;
    entry.is_asking = true;
    entry.is_outdated = entry.is_outdated || has_changed;
    entry.asked = now;
    entry.changes = changes_;
  }
  const bool waits = entry.is_asking && entry.is_outdated && !entry.is_silent;
  return {ask, waits ? std::optional{entry.asked} : std::nullopt};
}

void HubTable::learn(const std::string& origin, std::optional<List> answer, Instant now) {
  --asking_;
  Entry& entry = entries_[origin];
  entry.is_asking = false;
  entry.is_silent = !answer;
  entry.refresh_at = now + (answer ? refresh_interval : retry_interval);
  if (!answer) return;
  entry.is_outdated = false;
  entry.list = latest_ && *latest_ == *answer ? latest_ : std::make_shared<const List>(std::move(*answer));
  const auto has_version = [&](const auto& probed) { return probed.second && probed.second == entry.list->version; };
  if (entry.list->members.empty() || std::none_of(versions_.begin(), versions_.end(), has_version)) return;
  latest_ = entry.list;
  latest_origin_ = origin;
}

bool HubTable::is_asking(const std::string& origin) {
  const Entry* const entry = entries_.find(origin);
  return entry != nullptr && entry->is_asking;
}

std::shared_ptr<const HubTable::List> HubTable::list_for(const std::string& origin) {
  const Entry* const entry = entries_.find(origin);
  return entry != nullptr && entry->list ? entry->list : latest_;
}

void HubTable::reset(const std::function<bool(const List&)>& is_trusted) {
  if (latest_ && !is_trusted(*latest_)) latest_.reset();
  for (auto& [origin, entry] : entries_) entry = {.asked = entry.asked, .is_asking = entry.is_asking};
}

}  // namespace translucent::cache
