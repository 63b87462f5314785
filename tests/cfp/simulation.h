// A cluster of elections on a made-up network and clock, with a kernel under each and a client that keeps an ARP entry.
#pragma once

#include <functional>
#include <queue>
#include <random>

#include "cfp/election.h"

namespace translucent::cfp {

class Simulation {
 public:
  using Members = std::vector<std::size_t>;

  /// Nobody runs yet. Of `settings`, the addresses are filled in.
  Simulation(std::size_t size, Settings settings = {}, unsigned seed = 1);

  static IpAddress address_of(std::size_t member);

  void start(std::size_t member);
  void start_all();
  /// The daemon dies. Its kernel keeps the address until the lease ends.
  void crash(std::size_t member);
  void stop(std::size_t member);
  /// Pings wait in its socket meanwhile.
  void pause(std::size_t member, Duration time);
  void set_cache_health(std::size_t member, bool is_good);
  void resign(std::size_t member, bool is_resigned = true);

  /// One way only.
  void block(std::size_t from, std::size_t to, bool is_blocked = true);
  /// From every member, the witness and the client, both ways.
  void isolate(std::size_t member, bool is_isolated = true);
  void set_loss(double share) { loss_ = share; }
  /// Ends every fault, and starts whoever does not run.
  void heal();

  /// `watch` is called after every event.
  void run_for(Duration time, const std::function<void()>& watch = {});

  Instant now() const { return now_; }
  Settings& settings(std::size_t member) { return members_.at(member).settings; }
  Election& election(std::size_t member) { return members_.at(member).election.value(); }
  /// Whose kernels have the address.
  Members holders() const;
  /// Whose announcement the client heard last.
  std::optional<std::size_t> announced() const { return announced_; }
  unsigned takeovers() const { return takeovers_; }

  static constexpr Duration longest_delay = 2ms;

 private:
  struct Member {
    Settings settings;
    std::optional<Election> election;
    Instant deadline = Instant::max();
    Instant paused_until;
    Instant lease_end;
    std::vector<Ping> socket;
    bool has_witness_reply = false;
    bool is_cache_good = true;
    bool is_isolated = false;
    std::array<bool, max_members> is_blocked_to{};
  };

  /// A ping, or else a witness's reply.
  struct Flight {
    Instant arrival;
    std::size_t to;
    std::optional<Ping> ping;

    bool operator<(const Flight& other) const { return arrival > other.arrival; }
  };

  void step(std::size_t index);
  bool gets_through(std::size_t from);
  void send(std::size_t to, const std::optional<Ping>& ping);
  void land();

  std::mt19937_64 random_;
  Instant now_{1h};
  std::vector<Member> members_;
  std::priority_queue<Flight> flights_;
  double loss_ = 0;
  std::optional<std::size_t> announced_;
  unsigned takeovers_ = 0;
};

}  // namespace translucent::cfp
