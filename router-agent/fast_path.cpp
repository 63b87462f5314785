#include "router-agent/fast_path.h"

namespace translucent::agent {
namespace {

constexpr Duration renewal_interval = std::chrono::nanoseconds{fast_lease_ns} / 4;
constexpr Duration attaching_interval = 1s;

}  // namespace

FastPath::FastPath(const std::vector<std::string>& interfaces, Shared& shared) : shared_{shared} {
  IngressFilter::remove_left_overs();
  for (const std::string& interface : interfaces) attachments_.emplace_back(interface, program_.descriptor());
  shared_.limiter.keep_budgets_in(program_.budgets());
}

Instant FastPath::update(Instant now) {
  bool has_new_routers = false;
  if (now >= next_attaching_) {
    const RouterNames routers = attach_filters(now);
    has_new_routers = std::exchange(routers_, routers) != routers;
    next_attaching_ = now + attaching_interval;
  }
  const Shared::Snapshot snapshot = shared_.snapshot();
  const bool has_changed =
      has_new_routers || snapshot.rules != snapshot_.rules || snapshot.rotation != snapshot_.rotation;
  if (!has_changed && now < next_renewal_) return next_renewal_;

  collect_answers();
  if (has_changed) publish(snapshot);
  // Only now, so that an agent which was frozen does not bring old tables back to life.
  program_.renew(Clock::now());
  working_interfaces_ = failure_.empty() ? routers_.size() : 0;
  next_renewal_ = now + renewal_interval;
  return next_renewal_;
}

RouterNames FastPath::attach_filters(Instant now) {
  RouterNames routers;
  for (auto& [filter, last_news] : attachments_) {
    const Result<> attached = filter.ensure();
    if (attached) routers[filter.index()] = addresses_.address_on(filter.index(), now);
    const std::string last_logged = attached ? fmt::format("fast path attached to {}", filter.interface())
                                             : fmt::format("no fast path on {}, so the queue answers: {}",
                                                           filter.interface(), attached.error().message);
    if (std::exchange(last_news, last_logged) != last_logged)
      log::write(attached ? log::Level::info : log::Level::warning, last_logged);
  }
  return routers;
}

void FastPath::publish(const Shared::Snapshot& snapshot) {
  snapshot_ = snapshot;
  const Result<FastContents> contents = make_fast_contents(*snapshot.rules, *snapshot.rotation, routers_);
  const FastContents nothing;
  program_.publish(contents ? *contents : nothing);
  rotations_[program_.half()] = contents ? snapshot.rotation : nullptr;

  const std::string obstacle = contents ? "" : contents.error().message;
  if (std::exchange(failure_, obstacle) == obstacle) return;
  if (contents) {
    log::info("the fast path answers again");
  } else {
    log::warning("the fast path is idle, so the queue answers: {}", obstacle);
  }
}

void FastPath::collect_answers() {
  for (const unsigned half : {0, 1}) {
    const Rotation* rotation = rotations_[half].get();
    if (rotation == nullptr) continue;
    const std::vector<Cache>& caches = rotation->database().caches();
    for (std::size_t entry = 0; entry <= caches.size(); ++entry) {
      const std::uint64_t answers = program_.take_answers(half, entry);
      if (answers == 0) continue;
      const bool names_cache = entry != fast_no_cache_ahead;
      if (names_cache) rotation->count_answer(caches[entry - 1], answers);
      (names_cache ? shared_.answered : shared_.answered_none).add(answers);
      shared_.answered_in_kernel.add(answers);
    }
  }
}

}  // namespace translucent::agent
