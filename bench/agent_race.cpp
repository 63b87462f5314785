#include "bench/agent_race.h"

#include "bench/cores.h"

namespace translucent::testbed {
namespace {

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

}  // namespace

std::map<std::string, double> compare(std::string_view title, std::vector<Contender> contenders, int core, int rounds,
                                      Duration length) {
  for (const Contender& contender : contenders) contender.load(length);
  for (int round = 0; round < rounds; ++round) {
    for (std::size_t turn = 0; turn < contenders.size(); ++turn) {
      Contender& contender = contenders[(round + turn) % contenders.size()];
      const Duration idle_before = Cores::idle_time(core);
      const Instant start = Clock::now();
      const std::uint64_t count = contender.load(length);
      const Duration elapsed = Clock::now() - start;
      contender.server_time += elapsed - (Cores::idle_time(core) - idle_before);
      contender.total += count;
      contender.rates.push_back(static_cast<double>(count) / (elapsed / 1.0s));
    }
  }

  fmt::print("\n{}\n{:<8}{:>12}{:>9}{:>18}{:>10}{:>22}\n", title, "", "A second", "Ratio", "Quartiles", "ns each",
             "Server core, ns each");
  std::map<std::string, double> medians;
  for (const auto& [name, load, rates, total, server_time] : contenders) {
    std::vector<double> ratios(rates.size());
    std::ranges::transform(rates, contenders.front().rates, ratios.begin(), std::divides{});
    std::ranges::sort(ratios);
    medians[name] = median(ratios);
    fmt::print("{:<8}{:>12.0f}{:>9.3f}{:>9.3f}{:>9.3f}{:>10.0f}{:>22.0f}\n", name, median(rates), median(ratios),
               ratios[ratios.size() / 4], ratios[ratios.size() * 3 / 4], 1e9 / median(rates),
               server_time / 1.0ns / static_cast<double>(total));
  }
  std::fflush(stdout);
  return medians;
}

}  // namespace translucent::testbed
