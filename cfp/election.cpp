#include "cfp/election.h"

#include <tuple>

namespace translucent::cfp {
namespace {

/// After a link returns, the kernel may take this long to ask for a neighbour's hardware address again.
constexpr Duration neighbour_retry = 1s;
// RFC 4861 section 7.2.6: MAX_NEIGHBOR_ADVERTISEMENT and RetransTimer.
constexpr int max_advertisements = 3;
constexpr Duration advertisement_gap = 1s;
constexpr std::size_t max_answers = 4 * max_members;

/// FNV-1a. It only has to show mistakes.
std::uint32_t digest_of(const std::vector<IpAddress>& members) {
  std::uint32_t digest = 2'166'136'261;
  for (const IpAddress& member : members) {
    for (const std::uint8_t byte : member.v6()) digest = (digest ^ byte) * 16'777'619;
  }
  return digest;
}

/// Lower is earlier.
auto priority_position(const MemberStatus& member_status, const IpAddress& address) {
  return std::tuple{member_status.is_resigned, member_status.rank, address};
}

/// One that is starting is waited for, or members that boot together would hand the address around.
bool is_in_line(const MemberStatus& member_status) {
  return member_status.state != State::stopped &&
         (member_status.health == Health::good || member_status.health == Health::unknown);
}

bool is_cut_off(Health health) {
  return health == Health::no_link || health == Health::no_witness;
}

}  // namespace

Election::Election(Settings settings, std::uint64_t run, Instant now) : stamp_{run}, deadline_{now} {
  reconfigure(std::move(settings), now);
  listen_until_ = now + silence_limit(settings_);
}

void Election::reconfigure(Settings settings, Instant now) {
  using std::chrono::ceil;
  using std::chrono::milliseconds;
  if (!settings_.has_witness) witness_expiry_ = now + silence_limit(settings);
  if (!settings_.has_witness) has_heard_witness_ = member_status_.state != State::starting;
  settings_ = std::move(settings);
  shared_settings_ = {digest_of(settings_.members), ceil<milliseconds>(settings_.poll_interval),
                      ceil<milliseconds>(settings_.ping_timeout)};
  member_status_.rank = std::ranges::find(settings_.members, settings_.self) - settings_.members.begin();
  member_status_.preempts = settings_.preempts;

  std::vector<Peer> peers;
  for (const IpAddress& member : settings_.members) {
    const Peer* known = find(member);
    if (member != settings_.self) peers.push_back(known != nullptr ? *known : Peer{member});
  }
  peers_ = std::move(peers);
  next_poll_ = next_renewal_ = now;
}

PingResult Election::receive_ping(const Ping& ping, Instant now) {
  const auto peer = std::ranges::find(peers_, ping.from, &Peer::address);
  if (peer == peers_.end()) return PingResult::stranger;

  const bool was_known = peer->is_heard() && peer->latest().stamp.run == ping.stamp.run;
  const PingResult reception = peer->receive_ping(ping, stamp_.run, silence_limit(settings_), now);
  has_new_peer_ = has_new_peer_ || (reception == PingResult::accepted && !was_known);
  // The answer lets a sender that is alive prove it. Nothing of its ping is kept, since it may be a recording.
  if (reception == PingResult::unproven && !ping.is_answer && answers_.size() < max_answers) {
    Ping& answer = answers_.emplace_back(ping_to(*peer));
    answer.echo = ping.stamp;
    answer.hears_you = false;
    answer.is_answer = true;
  }
  return reception;
}

void Election::receive_witness_reply(Instant now) {
  has_heard_witness_ = true;
  witness_expiry_ = now + silence_limit(settings_);
}

Actions Election::advance(Instant now) {
  const MemberStatus before = member_status_;
  Actions actions{.pings = std::exchange(answers_, {})};
  notice_time(now);
  member_status_.health = assess_health(now);
  if (is_cut_off(before.health) && !is_cut_off(member_status_.health) && member_status_.state != State::stopped) {
    member_status_.state = State::starting;
    listen_until_ = now + silence_limit(settings_) + neighbour_retry;
    actions.reason = Reason::reconnected;
  }
  // A holder that yields waits for the next event, so that the others hear of it first.
  while (const auto move = next_move(now)) {
    actions.reason = move->reason;
    if (std::exchange(member_status_.state, move->state) == State::holder || move->state == State::holder) break;
  }
  member_status_.holder = holder_heard();

  const bool held = before.state == State::holder;
  const bool holds = member_status_.state == State::holder;
  actions.drops_address = held && !holds;
  if (holds && !held) {
    next_renewal_ = now;
    last_announcement_ = now - std::max(settings_.announce_interval, advertisement_gap);
  }
  // A member that was out of touch may have held the address meanwhile.
  if (!held || has_new_peer_ || std::ranges::any_of(peers_, &Peer::holds)) {
    contested_until_ = now + settings_.lease() + neighbour_retry;
    advertisements_left_ = max_advertisements;
  }
  if (holds) keep_address(actions, now);

  const bool is_poll = now >= next_poll_;
  if (is_poll) next_poll_ = now + settings_.poll_interval;
  actions.polls_witness = is_poll && settings_.has_witness;
  if (std::exchange(has_new_peer_, false) || is_poll || member_status_ != last_sent_status_) {
    last_sent_status_ = member_status_;
    for (const Peer& peer : peers_) actions.pings.push_back(ping_to(peer));
  }
  actions.deadline = deadline_ = std::max(next_deadline(), now + 1us);
  return actions;
}

// When a whole machine stands still, with several members on it, all of them are silent and none has failed.
void Election::notice_time(Instant now) {
  const Duration missed = std::max(now - deadline_, Duration{});
  for (Peer& peer : peers_) peer.advance(now, missed);
  if (witness_expiry_ > deadline_) witness_expiry_ = std::min(witness_expiry_ + missed, now + silence_limit(settings_));
  if (member_status_.state == State::starting) listen_until_ += missed;
}

Health Election::assess_health(Instant now) const {
  if (!is_link_up_) return Health::no_link;
  if (settings_.has_witness && now >= witness_expiry_) return Health::no_witness;
  if (is_cache_good_ == false) return Health::cache_down;
  if (!is_address_checked_) return Health::unknown;
  return is_cache_good_ && (has_heard_witness_ || !settings_.has_witness) ? Health::good : Health::unknown;
}

std::optional<Election::Move> Election::next_move(Instant now) const {
  if (is_stopping_ && member_status_.state != State::stopped) return Move{State::stopped, Reason::stopping};
  switch (member_status_.state) {
    case State::starting:
      if (member_status_.health != Health::unknown && has_listened(now)) return Move{State::backup, Reason::listened};
      break;
    case State::backup:
      if (member_status_.health == Health::good && is_vacant() && first_in_line() == nullptr) {
        return Move{State::holder, Reason::vacancy};
      }
      break;
    case State::holder:
      if (const auto reason = reason_to_yield(now)) return Move{State::backup, *reason};
      break;
    case State::stopped: break;
  }
  return std::nullopt;
}

bool Election::has_listened(Instant now) const {
  const auto is_in_touch = [](const Peer& peer) { return peer.is_heard() && peer.latest().hears_you; };
  return now >= listen_until_ || std::ranges::all_of(peers_, is_in_touch) || std::ranges::any_of(peers_, &Peer::holds);
}

// Hearsay counts for a holder that this member does not hear itself: one broken path between two members moves nothing.
bool Election::is_vacant() const {
  return std::ranges::none_of(peers_, [this](const Peer& peer) {
    const auto& named = peer.member_status().holder;
    if (!peer.is_heard() || peer.member_status().state == State::stopped || !named || named == settings_.self)
      return false;
    const Peer* holder = find(*named);
    return holder == nullptr || !holder->is_heard() || holder->holds();
  });
}

std::optional<Reason> Election::reason_to_yield(Instant now) const {
  if (member_status_.health != Health::good) return Reason::unhealthy;

  const auto own_place = priority_position(member_status_, settings_.self);
  const std::uint8_t own_followers = followers();
  for (const Peer& rival : peers_) {
    if (!rival.holds() || rival.latest().followers < own_followers) continue;
    if (rival.latest().followers > own_followers) return Reason::outranked;
    if (priority_position(rival.member_status(), rival.address()) < own_place) return Reason::outranked;
    // It ought to yield, but cannot know.
    if (rival.is_one_way_for(settings_.poll_interval, now)) return Reason::unheard;
  }

  const Peer* heir = first_in_line();
  if (heir == nullptr || heir->holds() || !heir->is_steady_for(0s, now)) return std::nullopt;
  if (member_status_.is_resigned && !heir->member_status().is_resigned) return Reason::resigned;
  const bool may_preempt = member_status_.preempts && heir->member_status().preempts;
  if (may_preempt && heir->is_steady_for(settings_.preempt_delay, now)) return Reason::preempted;
  return std::nullopt;
}

const Peer* Election::first_in_line() const {
  const Peer* first = nullptr;
  auto place = priority_position(member_status_, settings_.self);
  for (const Peer& peer : peers_) {
    if (!peer.is_heard() || !is_in_line(peer.member_status())) continue;
    if (const auto other = priority_position(peer.member_status(), peer.address()); other < place) {
      first = &peer;
      place = other;
    }
  }
  return first;
}

bool Election::has_successor(Instant now) const {
  return std::ranges::any_of(
      peers_, [&](const Peer& peer) { return peer.is_steady_for(0s, now) && !peer.member_status().is_resigned; });
}

const Peer* Election::find(const IpAddress& address) const {
  const auto found = std::ranges::find(peers_, address, &Peer::address);
  return found == peers_.end() ? nullptr : &*found;
}

// Of two holders, a member stays with the one that it had. So after a partition, the larger part keeps the address.
std::optional<IpAddress> Election::holder_heard() const {
  if (member_status_.state == State::holder) return settings_.self;
  if (const Peer* followed = member_status_.holder ? find(*member_status_.holder) : nullptr;
      followed && followed->holds()) {
    return member_status_.holder;
  }
  const auto holder = std::ranges::find_if(peers_, &Peer::holds);
  return holder == peers_.end() ? std::nullopt : std::optional{holder->address()};
}

std::uint8_t Election::followers() const {
  return std::ranges::count_if(
      peers_, [this](const Peer& peer) { return peer.is_heard() && peer.member_status().holder == settings_.self; });
}

// The kernel of a holder whose daemon died answers for the address until its lease ends, so one announcement is too
// few.
void Election::keep_address(Actions& actions, Instant now) {
  actions.leases_address = now >= next_renewal_;
  if (actions.leases_address) next_renewal_ = now + Duration{settings_.lease()} / 4;

  const bool goes_with_pings = settings_.cluster.is_v4() && now < contested_until_;
  actions.announces = now >= next_announcement() || (goes_with_pings && (now >= next_poll_ || has_new_peer_));
  if (!actions.announces) return;
  last_announcement_ = now;
  advertisements_left_ = std::max(advertisements_left_ - 1, 0);
}

Instant Election::next_announcement() const {
  const Instant repeat =
      settings_.repeats_announcements ? last_announcement_ + settings_.announce_interval : Instant::max();
  if (settings_.cluster.is_v4()) return repeat;
  const Instant earliest = last_announcement_ + advertisement_gap;
  if (advertisements_left_ > 1) return earliest;
  // The last is kept until no other member can have the address.
  return std::max(earliest, advertisements_left_ == 1 ? std::min(repeat, contested_until_) : repeat);
}

Ping Election::ping_to(const Peer& peer) {
  ++stamp_.sequence;
  return {.cluster = settings_.cluster,
          .from = settings_.self,
          .to = peer.address(),
          .stamp = stamp_,
          .echo = peer.latest().stamp,
          .member_status = member_status_,
          .followers = followers(),
          .shared_settings = shared_settings_,
          .hears_you = peer.is_heard()};
}

Instant Election::next_deadline() const {
  Instant next = next_poll_;
  for (const Peer& peer : peers_) {
    if (peer.is_heard()) next = std::min(next, peer.expiry());
  }
  if (member_status_.state == State::starting && member_status_.health != Health::unknown)
    next = std::min(next, listen_until_);
  if (settings_.has_witness && !is_cut_off(member_status_.health)) next = std::min(next, witness_expiry_);
  if (member_status_.state != State::holder) return next;
  return std::min({next, next_renewal_, next_announcement()});
}

std::string_view explain(Reason reason) {
  switch (reason) {
    case Reason::listened: return "it has listened for the others";
    case Reason::reconnected: return "it is back on the network, and listens for a holder";
    case Reason::vacancy: return "nobody holds the address, and this member is first in line";
    case Reason::unhealthy: return "this member is not healthy";
    case Reason::preempted: return "a preferred member is ready";
    case Reason::resigned: return "this member has resigned";
    case Reason::outranked: return "another member holds the address too, and goes first";
    case Reason::unheard: return "another member holds the address too, and does not hear this one";
    case Reason::stopping: return "the daemon is stopping";
  }
  return "unknown";
}

}  // namespace translucent::cfp
