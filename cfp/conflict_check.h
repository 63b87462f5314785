// Whether the cluster address is some other host's, by a typing error (RFC 5227 section 2.1).
//
// A member asks when it starts and whenever its link returns, and not when it takes over, which cannot wait. It sends
// the RFC's three probes within 300 ms, where the RFC would take up to 7 s.
#pragma once

#include <future>
#include <thread>

#include "cfp/interface.h"
#include "cfp/neighbour_message.h"
#include "cfp/settings.h"
#include "common/system/readiness.h"

namespace translucent::cfp {

class ConflictCheck {
 public:
  /// `wake_event` is notified when there is a result.
  explicit ConflictCheck(const WakeEvent& wake_event) : wake_event_{wake_event} {}

  /// While the link is up.
  void update(const Interface& interface, const Settings& settings, Instant now);
  /// For a link that is down.
  void forget();
  /// For when a member holds the address, which shows whose it is.
  void settle();

  bool has_result() const { return has_result_; }
  const std::optional<Owner>& owner() const { return owner_; }

 private:
  const WakeEvent& wake_event_;
  bool has_result_ = false;
  std::optional<Owner> owner_;
  Instant next_try_;
  /// Until then, a member that has the address may have only the lease of a daemon that died.
  std::optional<Instant> leases_end_;
  std::future<std::optional<Owner>> running_;
  bool is_running_outdated_ = false;
  /// Opening and closing a packet socket can take longer than a ping may be late.
  std::jthread thread_;
};

}  // namespace translucent::cfp
