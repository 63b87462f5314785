#include "tests/soak/audit.h"

#include "common/error.h"
#include "common/units.h"

namespace translucent::soak {
namespace {

/// Well over the time for which a cache keeps an idle connection.
constexpr Duration time_to_come_to_rest = 75s;

/// Like `eventually`, for a condition that is dear to test and long in coming.
bool comes_true(auto condition, Instant deadline) {
  while (!condition()) {
    if (Clock::now() >= deadline) return false;
    std::this_thread::sleep_for(200ms);
  }
  return true;
}

double in_mebibytes(std::uint64_t bytes) {
  return static_cast<double>(bytes) / mebibyte;
}

}  // namespace

Audit::Audit(Network& network, Record& record) : network_{network}, record_{record} {
  for (const std::string& daemon : network.daemons()) {
    accounts_.push_back({.daemon = daemon, .at_start = usage_of(network.process(daemon).id())});
  }
}

void Audit::sample() {
  for (Account& account : accounts_) {
    if (is_survivor(account.daemon)) account.under_load.push_back(usage_of(network_.process(account.daemon).id()));
  }
}

void Audit::judge_memory(std::uint64_t allowance) {
  for (const Account& account : accounts_) {
    const Trend trend = Trend::of(account.under_load, &Usage::memory);
    if (trend.is_flat(allowance)) continue;
    record_.add_problem(fmt::format("the memory of {} grew from {:.1f} to {:.1f} MiB", account.daemon,
                                    in_mebibytes(trend.second_quarter), in_mebibytes(trend.last_quarter)));
  }
}

void Audit::judge_rest(bool counts_sockets) {
  const Instant deadline = Clock::now() + time_to_come_to_rest;
  for (const std::string& cache : network_.caches()) {
    const auto is_idle = [&] { return network_.testbed().metric(cache, "translucent_cache_fetches") == 0; };
    if (!comes_true(is_idle, deadline)) record_.add_problem("a fetch hangs in " + cache);
  }
  for (Account& account : accounts_) {
    const auto leaked = [&] {
      account.at_rest = usage_of(network_.process(account.daemon).id());
      return leaked_descriptors(account.at_start, account.at_rest, counts_sockets);
    };
    if (comes_true([&] { return leaked() == 0; }, deadline)) continue;
    record_.add_problem(fmt::format("{} has leaked {} descriptors", account.daemon, leaked()));
  }
}

void Audit::print() const {
  constexpr std::string_view row = "{:<9}{:>8}{:>13}{:>14}{:>9}  {:>8}{:>13}{:>14}{:>9}\n";
  fmt::print("\n{:<12}{:<46}{}\n", "", "Memory, MiB", "Descriptors");
  fmt::print(row, "", "start", "2nd quarter", "last quarter", "at rest", "start", "2nd quarter", "last quarter",
             "at rest");
  for (const Account& account : accounts_) {
    const auto size = [](std::uint64_t bytes) { return bytes == 0 ? "-" : fmt::format("{:.1f}", in_mebibytes(bytes)); };
    const auto count = [](std::uint64_t number) { return number == 0 ? "-" : std::to_string(number); };
    const Trend memory = Trend::of(account.under_load, &Usage::memory);
    const Trend descriptors = Trend::of(account.under_load, &Usage::descriptors);
    fmt::print(row, account.daemon, size(account.at_start.memory), size(memory.second_quarter),
               size(memory.last_quarter), size(account.at_rest.memory), count(account.at_start.descriptors),
               count(descriptors.second_quarter), count(descriptors.last_quarter), count(account.at_rest.descriptors));
  }

  // Two figures cannot tell a leak from a table that is still filling.
  fmt::print("\n{:<12}Memory in each tenth of the run, MiB\n", "");
  for (const Account& account : accounts_) {
    if (account.under_load.empty()) continue;
    fmt::print("{:<9}", account.daemon);
    for (const std::uint64_t memory : medians_of(account.under_load, &Usage::memory, 10))
      fmt::print("{:>8.1f}", in_mebibytes(memory));
    fmt::print("\n");
  }
}

}  // namespace translucent::soak
