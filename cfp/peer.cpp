#include "cfp/peer.h"

#include "cfp/settings.h"

namespace translucent::cfp {

PingResult Peer::receive_ping(const Ping& ping, std::uint64_t own_run, Duration own_limit, Instant now) {
  const std::uint64_t echoed = ping.echo.run == own_run ? ping.echo.sequence : 0;
  const bool is_known_run = highest_echo_ > 0 && ping.stamp.run == latest_.stamp.run;
  if (is_known_run && ping.stamp.sequence <= latest_.stamp.sequence) return PingResult::replayed;
  if (!is_known_run && echoed <= highest_echo_) return PingResult::unproven;

  latest_ = ping;
  highest_echo_ = std::max(highest_echo_, echoed);
  limit_ = std::max(own_limit, silence_limit(ping.shared_settings.poll_interval, ping.shared_settings.ping_timeout));
  expiry_ = now + limit_;
  if (!is_known_run || !heard_since_) heard_since_ = now;

  const bool is_in_office = member_status().state == State::backup || member_status().state == State::holder;
  const bool is_steady = is_in_office && member_status().health == Health::good && ping.hears_you;
  if (!is_known_run || !is_steady) steady_since_.reset();
  if (is_steady && !steady_since_) steady_since_ = now;
  return PingResult::accepted;
}

void Peer::advance(Instant now, Duration missed) {
  if (!is_heard()) return;
  expiry_ = std::min(expiry_ + missed, now + limit_);
  if (now < expiry_) return;
  heard_since_.reset();
  steady_since_.reset();
}

}  // namespace translucent::cfp
