#include "cfp/conflict_check.h"

#include "cfp/neighbour_socket.h"
#include "common/daemon/log.h"

namespace translucent::cfp {
namespace {

constexpr int probe_count = 3;
constexpr Duration probe_gap = 100ms;
/// IPv6 cannot ask until duplicate detection has passed one of the interface's addresses.
constexpr Duration time_to_be_able_to_ask = 3s;
constexpr Duration retry_interval = 5s;
constexpr Duration longest_wait_for_lease = 10s;
constexpr std::size_t max_claims = 256;

class AddressProbe {
 public:
  AddressProbe(const Interface& interface, const Settings& settings)
      : interface_{interface},
        settings_{settings},
        for_cluster_{settings.cluster.is_v4()},
        for_members_{settings.self.is_v4()} {
    for_cluster_.listen_on(interface);
    for_members_.listen_on(interface);
  }

  std::optional<Owner> run(const std::stop_token& stop) {
    const Instant limit = Clock::now() + time_to_be_able_to_ask;
    for (int sent = 0; sent < probe_count && Clock::now() < limit && !stop.stop_requested();) {
      for (const IpAddress& member : settings_.members) {
        if (member != settings_.self) for_members_.ask(interface_, member, settings_.self);
      }
      if (for_cluster_.ask(interface_, settings_.cluster, IpAddress{}) != EADDRNOTAVAIL) ++sent;
      listen(Clock::now() + probe_gap);
    }
    return find_owner(claims_, settings_.cluster, settings_.members);
  }

 private:
  void listen(Instant deadline) {
    std::array<pollfd, 2> sources{{{for_cluster_.descriptor(), POLLIN}, {for_members_.descriptor(), POLLIN}}};
    while (Clock::now() < deadline && wait_for_any(sources, deadline)) {
      for (const auto& claim : {for_cluster_.receive(), for_members_.receive()}) {
        if (claim && is_of_interest(*claim)) claims_.push_back(*claim);
      }
    }
  }

  bool is_of_interest(const Claim& claim) const {
    return (claim.address == settings_.cluster || std::ranges::count(settings_.members, claim.address) > 0) &&
           claims_.size() < max_claims && std::ranges::count(claims_, claim) == 0;
  }

  const Interface& interface_;
  const Settings& settings_;
  NeighbourSocket for_cluster_;
  NeighbourSocket for_members_;
  std::vector<Claim> claims_;
};

std::optional<Owner> look_for_owner(const Interface& interface, const Settings& settings, const std::stop_token& stop) {
  try {
    return interface.hardware ? AddressProbe{interface, settings}.run(stop) : std::nullopt;
  } catch (const std::runtime_error& failure) {
    log::warning("cannot ask whether another host has {}: {}", settings.cluster, failure.what());
    return std::nullopt;
  }
}

}  // namespace

void ConflictCheck::update(const Interface& interface, const Settings& settings, Instant now) {
  if (running_.valid() && running_.wait_for(0s) != std::future_status::ready) return;
  if (running_.valid()) {
    const auto found = running_.get();
    if (!leases_end_) leases_end_ = now + std::min<Duration>(settings.lease() + 1s, longest_wait_for_lease);
    const bool may_be_old_lease = found && found->member && now < *leases_end_;
    if (!is_running_outdated_ && !may_be_old_lease) {
      owner_ = found;
      has_result_ = true;
      next_try_ = now + retry_interval;
    }
  }
  if (has_result_ && (!owner_ || now < next_try_)) return;

  std::promise<std::optional<Owner>> result;
  running_ = result.get_future();
  is_running_outdated_ = false;
  thread_ = std::jthread{[this, interface, settings, result = std::move(result)](const std::stop_token& stop) mutable {
    result.set_value(look_for_owner(interface, settings, stop));
    wake_event_.notify();
  }};
}

void ConflictCheck::forget() {
  settle();
  has_result_ = false;
}

void ConflictCheck::settle() {
  thread_.request_stop();
  is_running_outdated_ = has_result_ = true;
  owner_.reset();
  leases_end_.reset();
}

}  // namespace translucent::cfp
