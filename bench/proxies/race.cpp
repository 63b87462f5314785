#include "bench/proxies/race.h"

#include <sys/mman.h>

#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

using Rounds = std::vector<Speed>;

std::vector<double> each(const Rounds& rounds, double Speed::*figure) {
  std::vector<double> values;
  for (const Speed& round : rounds) values.push_back(round.*figure);
  return values;
}

std::vector<double> ratios(const Rounds& ours, const Rounds& theirs, double Speed::*figure) {
  std::vector<double> values;
  std::ranges::transform(ours, theirs, std::back_inserter(values), std::divides{}, figure, figure);
  return values;
}

void print_row(std::string_view name, const Rounds& rounds, const Rounds& ours) {
  const double rate = median(each(rounds, &Speed::requests_per_second));
  const double processor = median(each(rounds, &Speed::processor_in_us));
  std::vector<double> busy;
  for (const Speed& round : rounds) busy.push_back(round.requests_per_second * round.processor_in_us / 1e4);
  fmt::print("  {:<32}{:>11.1f}{:>9.2f}{:>13.1f}{:>6.0f}%", name, rate, median(each(rounds, &Speed::p99_in_ms)),
             processor, median(busy));
  if (&rounds != &ours) {
    const auto rates = ratios(ours, rounds, &Speed::requests_per_second);
    fmt::print("{:>9.2f} ({:.2f} to {:.2f}){:>9.2f}", median(rates), quartile(rates, 1), quartile(rates, 3),
               median(ratios(ours, rounds, &Speed::processor_in_us)));
  }
  fmt::print("\n");
}

bool judge(const Race& race, const std::vector<Rounds>& results) {
  std::optional<std::size_t> best;
  const auto rate_of = [&](std::size_t index) { return median(each(results[index], &Speed::requests_per_second)); };
  for (std::size_t index = 1; index < results.size(); ++index) {
    const bool is_peer = race.contenders[index].product != Product::bare_loop;
    if (is_peer && (!best || rate_of(index) > rate_of(*best))) best = index;
  }
  const auto [least_rate, most_processor] = race.goal;
  if (!best || (least_rate == 0 && most_processor == 0)) return true;

  std::string text = fmt::format("beside {}", race.contenders[*best].name);
  if (least_rate > 0) text += fmt::format(", {} times the rate", least_rate);
  if (most_processor > 0) text += fmt::format(", {} of the CPU at most", most_processor);
  const double rate = median(ratios(results[0], results[*best], &Speed::requests_per_second));
  const double processor = median(ratios(results[0], results[*best], &Speed::processor_in_us));
  return report_goal(text, rate >= least_rate && (most_processor == 0 || processor <= most_processor));
}

}  // namespace

void touch_free_memory() {
  constexpr std::size_t size = 2 * gibibyte;
  void* const start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  madvise(start, size, MADV_HUGEPAGE);
  madvise(start, size, MADV_POPULATE_WRITE);
  munmap(start, size);
}

bool report_goal(std::string_view text, bool is_met) {
  fmt::print("  Goal: {}: {}\n", text, is_met ? "met" : "MISSED");
  std::fflush(stdout);
  return is_met;
}

// A virtual machine's pace drifts within seconds. So they take short turns, and each ratio is of one round.
bool run_race(const Plan& plan, Race race, const Workload& workload) {
  std::vector<Contender>& contenders = race.contenders;
  if (plan.is_ours_only || !plan.other_build.empty()) contenders.erase(contenders.begin() + 1, contenders.end());
  if (!plan.other_build.empty()) {
    Contender other = contenders.front();
    other.setup.program = std::filesystem::absolute(plan.other_build);
    other.name = "The other build";
    contenders.push_back(other);
    race.goal = {};
  }

  fmt::print("\n{:<34}{:>11}{:>9}{:>13}{:>7}{:>24}{:>9}\n", race.title, "Requests/s", "p99 ms", "CPU µs each", "Busy",
             "Our rate (quartiles)", "Our CPU");
  const std::size_t count = contenders.size();
  std::vector<std::optional<Lane>> lanes(count);
  std::vector<Rounds> results(count);
  const std::size_t rounds = (plan.rounds + race.stretch - 1) / race.stretch;
  for (std::size_t turn = 0; turn < rounds * count; ++turn) {
    // There and back, so that nobody always comes after the same other.
    const std::size_t index = turn / count % 2 == 0 ? turn % count : count - 1 - turn % count;
    std::optional<Lane>& lane = lanes[index];
    try {
      if (!lane) workload.prepare(lane.emplace(contenders[index], workload.files, race.is_chain));
      if (race.starts_afresh) touch_free_memory();
      results[index].push_back(workload.take_turn(lane.value(), contenders[index]));
    } catch (const std::runtime_error& failure) {
      fail("{}: {}", contenders[index].name, failure.what());
    }
    if (race.starts_afresh) lane.reset();
  }
  for (std::size_t index = 0; index < count; ++index) print_row(contenders[index].name, results[index], results[0]);
  return judge(race, results);
}

}  // namespace translucent::bench
