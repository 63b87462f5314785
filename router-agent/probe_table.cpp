#include "router-agent/probe_table.h"

#include <algorithm>
#include <utility>

#include "common/random.h"

namespace translucent::agent {

std::vector<Probe> ProbeTable::aim_at(const std::set<Endpoint>& endpoints) {
  std::erase_if(targets_, [&](const auto& target) { return !endpoints.contains(target.first); });
  std::vector<Probe> first_probes;
  for (const Endpoint& endpoint : endpoints) {
    const auto [target, is_new] = targets_.try_emplace(endpoint);
    if (!is_new) continue;
    target->second.request_number = random_nonzero();
    first_probes.push_back({endpoint, target->second.request_number});
  }
  return first_probes;
}

std::vector<Probe> ProbeTable::next_round() {
  for (auto& [endpoint, target] : targets_) target.unanswered = std::min(target.unanswered + 1, max_unanswered);
  return extra_round();
}

std::vector<Probe> ProbeTable::extra_round() const {
  std::vector<Probe> probes;
  probes.reserve(targets_.size());
  for (const auto& [endpoint, target] : targets_) probes.push_back({endpoint, target.request_number});
  return probes;
}

bool ProbeTable::receive(const Endpoint& source, const icp::Reply& reply) {
  const auto found = targets_.find(source);
  if (found == targets_.end() || reply.header.request_number != found->second.request_number) return false;
  Target& target = found->second;
  target.unanswered = 0;
  if (reply.extensions.load) target.load = std::clamp<unsigned>(*reply.extensions.load, 1, icp::max_load);

  // Any other answer, a refusal too, shows a cache that runs. It may well serve others than this router.
  Finding latest{.has_answered = true, .is_declining = reply.opcode == icp::Opcode::miss_no_fetch};
  if (const auto& identity = reply.extensions.identity; identity && identity->instance != 0) latest.identity = identity;
  const Finding before = std::exchange(target.finding, latest);
  if (before.identity && before.instance() != latest.instance()) note_replacement(before.instance(), source);
  return before != latest;
}

void ProbeTable::note_replacement(std::uint32_t instance, const Endpoint& place) {
  for (auto& [endpoint, target] : targets_) {
    if (target.unanswered > 0 && target.finding.instance() == instance) target.finding.replaced_at.insert(place);
  }
}

bool ProbeTable::judge_silence() {
  bool has_changed = false;
  for (auto& [endpoint, target] : targets_) {
    if (target.unanswered >= max_unanswered && !std::exchange(target.finding.is_silent, true)) has_changed = true;
  }
  return has_changed;
}

const Finding& ProbeTable::finding(const Endpoint& endpoint) const {
  static const Finding blank;
  const auto found = targets_.find(endpoint);
  return found != targets_.end() ? found->second.finding : blank;
}

std::optional<unsigned> ProbeTable::load(const Endpoint& endpoint) const {
  const auto found = targets_.find(endpoint);
  return found != targets_.end() ? found->second.load : std::nullopt;
}

bool ProbeTable::has_silent() const {
  return std::ranges::any_of(targets_, [](const auto& target) { return target.second.finding.is_silent; });
}

}  // namespace translucent::agent
