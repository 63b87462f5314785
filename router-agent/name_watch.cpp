#include "router-agent/name_watch.h"

#include <system_error>

#include "common/daemon/log.h"

namespace translucent::agent {
namespace {

constexpr std::size_t max_running = 32;
constexpr Duration poll_interval = 20ms;
/// After this, a name that has no addresses yet takes those of IPv4 alone.
constexpr Duration time_for_both_families = 500ms;

}  // namespace

void NameWatch::configure(const std::set<std::string>& names, Duration interval) {
  interval_ = interval;
  std::erase_if(table_, [&](const auto& entry) { return !names.contains(entry.first); });
  schedule_.clear();
  for (const std::string& name : names) {
    table_.try_emplace(name);
    if (!running_.contains(name)) schedule_.emplace(Instant{}, name);
  }
}

Instant NameWatch::update(Instant now) {
  collect(now);
  while (running_.size() < max_running && !schedule_.empty() && schedule_.begin()->first <= now) {
    const std::string name = schedule_.extract(schedule_.begin()).mapped();
    try {
      running_.emplace(name, Running{NameLookup{{name}}, now});
    } catch (const std::system_error& no_thread) {
      table_[name].problem = no_thread.what();
      schedule_.emplace(now + interval_, name);
    }
  }
  if (!running_.empty()) return now + poll_interval;
  return schedule_.empty() ? Instant::max() : schedule_.begin()->first;
}

void NameWatch::collect(Instant now) {
  std::erase_if(running_, [&](const auto& entry) {
    const auto& [name, running] = entry;
    const bool is_finished = running.lookup.is_finished();
    if (!table_.contains(name)) return is_finished;
    const bool takes_half = now >= running.start + time_for_both_families && table_[name].addresses.empty();
    if (is_finished || (takes_half && running.lookup.wait(now))) note(name, running.lookup, now);
    if (is_finished) schedule_.emplace(now + interval_, name);
    return is_finished;
  });
}

void NameWatch::note(const std::string& name, const NameLookup& lookup, Instant now) {
  NameAnswer& answer = table_[name];
  const NameAnswer before = answer;
  answer.take(lookup.wait(now), lookup.is_name_unknown());
  has_changed_ = has_changed_ || answer.addresses != before.addresses;
  if (answer == before) return;
  if (answer.problem.empty()) return log::info("{} is at {}", name, fmt::join(answer.addresses, ", "));
  log::warning("{} {}: {}", name, answer.addresses.empty() ? "is left out" : "keeps its addresses", answer.problem);
}

}  // namespace translucent::agent
