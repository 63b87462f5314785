#include "tests/cfp/simulation.h"

namespace translucent::cfp {

constexpr std::size_t socket_capacity = 200;

Simulation::Simulation(std::size_t size, Settings settings, unsigned seed) : random_{seed}, members_(size) {
  settings.cluster = address_of(253);
  for (std::size_t i = 0; i < size; ++i) settings.members.push_back(address_of(i));
  for (std::size_t i = 0; i < size; ++i) {
    members_[i].settings = settings;
    members_[i].settings.self = address_of(i);
  }
}

IpAddress Simulation::address_of(std::size_t member) {
  return IpAddress{IpAddress::V4{10, 0, 0, static_cast<std::uint8_t>(member + 1)}};
}

void Simulation::start(std::size_t member) {
  Member& started = members_.at(member);
  if (started.election) return;
  started.election.emplace(started.settings, random_() | 1, now_);
  started.lease_end = started.paused_until = started.deadline = now_;
}

void Simulation::start_all() {
  for (std::size_t i = 0; i < members_.size(); ++i) start(i);
}

void Simulation::crash(std::size_t member) {
  members_.at(member).election.reset();
  members_[member].socket.clear();
  members_[member].deadline = Instant::max();
}

void Simulation::stop(std::size_t member) {
  if (!members_.at(member).election) return;
  election(member).stop();
  step(member);
  crash(member);
}

void Simulation::pause(std::size_t member, Duration time) {
  members_.at(member).paused_until = now_ + time;
}

void Simulation::set_cache_health(std::size_t member, bool is_good) {
  members_.at(member).is_cache_good = is_good;
  if (members_[member].election) members_[member].deadline = now_;
}

void Simulation::resign(std::size_t member, bool is_resigned) {
  election(member).set_resigned(is_resigned);
  members_[member].deadline = now_;
}

void Simulation::block(std::size_t from, std::size_t to, bool is_blocked) {
  members_.at(from).is_blocked_to.at(to) = is_blocked;
}

void Simulation::isolate(std::size_t member, bool is_isolated) {
  members_.at(member).is_isolated = is_isolated;
}

void Simulation::heal() {
  loss_ = 0;
  for (std::size_t i = 0; i < members_.size(); ++i) {
    members_[i].is_blocked_to = {};
    members_[i].paused_until = std::min(members_[i].paused_until, now_);
    isolate(i, false);
    set_cache_health(i, true);
    start(i);
  }
}

Simulation::Members Simulation::holders() const {
  Members found;
  for (std::size_t i = 0; i < members_.size(); ++i) {
    if (members_[i].lease_end > now_) found.push_back(i);
  }
  return found;
}

void Simulation::run_for(Duration time, const std::function<void()>& watch) {
  const Instant end = now_ + time;
  const auto due = [](const Member& member) { return std::max(member.deadline, member.paused_until); };
  for (;;) {
    const auto next = std::ranges::min_element(members_, {}, due);
    const Instant arrival = flights_.empty() ? Instant::max() : flights_.top().arrival;
    if (std::min(arrival, due(*next)) > end) break;
    now_ = std::max(now_, std::min(arrival, due(*next)));
    if (arrival <= due(*next)) {
      land();
    } else {
      step(next - members_.begin());
      if (watch) watch();
    }
  }
  now_ = end;
}

void Simulation::land() {
  const Flight flight = flights_.top();
  flights_.pop();
  Member& member = members_[flight.to];
  if (!member.election || member.is_isolated || member.socket.size() == socket_capacity) return;
  if (flight.ping) member.socket.push_back(*flight.ping);
  member.has_witness_reply = member.has_witness_reply || !flight.ping;
  member.deadline = now_;
}

void Simulation::step(std::size_t index) {
  Member& member = members_[index];
  Election& own = election(index);
  for (const Ping& ping : member.socket) own.receive_ping(ping, now_);
  member.socket.clear();
  if (std::exchange(member.has_witness_reply, false)) own.receive_witness_reply(now_);
  own.set_cache_health(member.is_cache_good);

  const Actions actions = own.advance(now_);
  member.deadline = actions.deadline;
  if (actions.reason == Reason::vacancy) ++takeovers_;
  if (actions.drops_address) member.lease_end = now_;
  if (actions.leases_address) member.lease_end = now_ + member.settings.lease();
  if (actions.announces && gets_through(index)) announced_ = index;
  if (actions.polls_witness && gets_through(index)) send(index, std::nullopt);
  for (const Ping& ping : actions.pings) {
    const std::size_t to = ping.to.v4()[3] - 1;
    if (to < members_.size() && !member.is_blocked_to[to] && gets_through(index)) send(to, ping);
  }
}

bool Simulation::gets_through(std::size_t from) {
  return !members_[from].is_isolated && (loss_ == 0 || std::uniform_real_distribution{}(random_) >= loss_);
}

// Delays differ, so pings overtake each other.
void Simulation::send(std::size_t to, const std::optional<Ping>& ping) {
  flights_.push({now_ + 50us + Duration{random_() % (longest_delay - 50us).count()}, to, ping});
}

}  // namespace translucent::cfp
