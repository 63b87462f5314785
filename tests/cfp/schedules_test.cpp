// Random schedules of faults, each from its own seed. The bounds are those that docs/reference/cfp-protocol.md states.
#include <gmock/gmock.h>

#include "tests/cfp/simulation.h"

namespace translucent::cfp {
namespace {

constexpr unsigned schedules_per_test = 2500;

class Schedule {
 public:
  explicit Schedule(unsigned seed)
      : random_{seed},
        size_{chance(50) ? 2 + below(15) : 2 + below(3)},
        settings_{pick_settings()},
        net_{size_, settings_, seed} {}

  /// Empty if all went well.
  std::string run() {
    for (std::size_t member = 0; member < size_; ++member) {
      net_.run_for(time_up_to(chance(2) ? 0 : 2));
      net_.start(member);
    }
    for (std::size_t faults = 1 + below(12); faults > 0; --faults) {
      net_.run_for(time_up_to(chance(3) ? 1 : 6));
      cause_fault();
    }
    net_.run_for(time_up_to(chance(4) ? 30 : 6));
    net_.heal();
    net_.run_for(2 * silence_limit(settings_) + settings_.poll_interval);
    return watch_the_calm();
  }

 private:
  std::size_t below(std::size_t limit) { return random_() % limit; }
  bool chance(std::size_t one_in) { return below(one_in) == 0; }
  Duration time_up_to(int polls) { return settings_.poll_interval * polls * below(1000) / 1000; }

  Settings pick_settings() {
    Settings settings{.preempts = !chance(4), .has_witness = chance(3)};
    if (chance(10)) settings.poll_interval = settings.ping_timeout = 3s;
    settings.preempt_delay = settings.poll_interval * below(10);
    return settings;
  }

  void cause_fault() {
    const std::size_t member = below(size_);
    switch (below(10)) {
      case 0: return net_.crash(member);
      case 1: return net_.stop(member);
      case 2: net_.crash(member); return net_.start(member);
      case 3: return net_.pause(member, time_up_to(30));
      case 4: return net_.set_cache_health(member, chance(3));
      case 5: return net_.set_loss(static_cast<double>(below(80)) / 100);
      case 6: return net_.isolate(member, !chance(3));
      case 7: return net_.block(member, below(size_), !chance(4));
      case 8: return partition(chance(2));
      default: return net_.start_all();
    }
  }

  void partition(bool is_one_way) {
    const auto sides = random_();
    for (std::size_t from = 0; from < size_; ++from) {
      for (std::size_t to = 0; to < size_; ++to) {
        const auto side = [&](std::size_t member) { return sides >> member & 1; };
        net_.block(from, to, is_one_way ? side(from) > side(to) : side(from) != side(to));
      }
    }
  }

  /// The address may still move to a preferred member, with a gap of one ping's flight.
  std::string watch_the_calm() {
    std::string fault;
    std::optional<Instant> gap_start;
    const auto watch = [&] {
      const auto holders = net_.holders();
      if (gap_start && net_.now() - *gap_start > Simulation::longest_delay) fault = "no holder";
      gap_start = holders.empty() ? gap_start.value_or(net_.now()) : std::optional<Instant>{};
      if (holders.size() > 1) fault = "two holders";
      if (holders.size() == 1 && net_.announced() != holders.front()) fault = "the client's entry is wrong";
    };
    watch();
    net_.run_for(settings_.preempt_delay + 2 * settings_.poll_interval, watch);

    const unsigned takeovers = net_.takeovers();
    net_.run_for(settings_.lease(), watch);
    if (net_.takeovers() != takeovers) return "the address keeps moving";
    if (settings_.preempts && net_.holders() != Simulation::Members{0}) return "the preferred member does not hold it";
    return fault;
  }

  std::mt19937_64 random_;
  std::size_t size_;
  Settings settings_;
  Simulation net_;
};

struct Schedules : testing::TestWithParam<unsigned> {};

TEST_P(Schedules, OnceFaultsEndThereIsOneHolderWithinTheBound) {
  for (unsigned seed = GetParam(); seed < GetParam() + schedules_per_test; ++seed) {
    ASSERT_EQ(Schedule{seed}.run(), "") << "with seed " << seed;
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, Schedules, testing::Range(0U, 10'000U, schedules_per_test));

}  // namespace
}  // namespace translucent::cfp
