// Runs the scenarios of bench/site_scenarios/, and prints their figures beside their goals and another build's.
#include "bench/harness.h"
#include "bench/site_scenarios/scenarios.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

struct Scenario {
  std::string_view name;
  Figures (*run)(const Setup&);
};

constexpr std::array scenarios{
    Scenario{"copies", copies_on_links},
    Scenario{"regions", two_regions_at_once},
    Scenario{"far", far_sites},
    Scenario{"ipv6", ipv6_only_sites},
    Scenario{"storage", storage_behind_other_exit},
    Scenario{"mixed", mixed_releases},
    Scenario{"capacity", hub_capacity},
    Scenario{"speed", hub_speed},
    Scenario{"members", members_come_and_go},
    Scenario{"two-copies", two_copies},
    Scenario{"cluster", cluster_holder_dies},
    Scenario{"offline", internet_is_down},
    Scenario{"silent-exit", exit_goes_silent},
};

std::string scenario_names() {
  std::string names;
  for (const Scenario& scenario : scenarios) names += fmt::format(" {}", scenario.name);
  return names;
}

struct SitesPlan {
  Setup setup;
  std::string against;
  bool shows_links = false;
  std::vector<std::string> names;

  Options options() {
    Options options;
    options.add({"programs", "DIRECTORY", "try the programs there, in place of this build's"}, setup.programs,
                parse_text);
    options.add({"against", "DIRECTORY", "also try the programs there, and show their figures"}, against, parse_text);
    options.add_switch("links", "show the copies on each link between routers, as well as the most", shows_links);
    options.add_operands(names);
    return options;
  }
};

std::string text_of(const Goal& goal) {
  if (goal.least) return fmt::format(">= {:.3g}", *goal.least);
  return goal.most ? fmt::format("<= {:.3g}", *goal.most) : "";
}

std::string text_of(const Figure& figure) {
  const std::size_t failures = figure.faults.failures.size();
  return fmt::format("{:.2f}{}", figure.value, failures > 0 ? fmt::format(", {} failed", failures) : "");
}

void print_some(std::string_view kind, const std::vector<std::string>& lines) {
  for (const std::string& line : std::span{lines}.first(std::min<std::size_t>(lines.size(), 8))) {
    fmt::print("    {}: {}\n", kind, line);
  }
}

void print_row(const SitesPlan& plan, const Figure& ours, const Figure* theirs) {
  fmt::print("{:<70}{:>9}{:>17}{:>17}{}\n", ours.name, text_of(ours.goal), text_of(ours),
             theirs != nullptr ? text_of(*theirs) : "", ours.goal.is_met_by(ours.value) ? "" : "  missed");
  if (plan.shows_links && !ours.links.empty()) {
    fmt::print("  ");
    for (const auto& [link, copies] : ours.links) fmt::print("  {} {:.2f}", link, copies);
    fmt::print("\n");
  }
  print_some("failed", ours.faults.failures);
  print_some("wrong body", ours.faults.wrong_bodies);
  print_some("clue", ours.clues);
  if (theirs != nullptr) print_some("wrong body from the other build", theirs->faults.wrong_bodies);
}

/// False if a body is wrong or a request fails. The other build's failures are only a part of its figures.
bool run_scenario(const SitesPlan& plan, const Scenario& scenario) {
  const Figures ours = scenario.run(plan.setup);
  const Figures theirs = plan.against.empty() ? Figures{} : scenario.run({.programs = plan.against});
  for (std::size_t row = 0; row < ours.size(); ++row)
    print_row(plan, ours[row], theirs.empty() ? nullptr : &theirs.at(row));
  std::fflush(stdout);
  const auto has_wrong_body = [](const Figure& figure) { return !figure.faults.wrong_bodies.empty(); };
  const auto has_failure = [](const Figure& figure) { return !figure.faults.failures.empty(); };
  return std::ranges::none_of(ours, has_failure) && std::ranges::none_of(ours, has_wrong_body) &&
         std::ranges::none_of(theirs, has_wrong_body);
}

int try_sites(SitesPlan plan) {
  for (const std::string& name : plan.names) {
    if (std::ranges::count(scenarios, name, &Scenario::name) == 0) {
      throw UsageError{error("there is no scenario '{}'; use any of:{}", name, scenario_names())};
    }
  }
  testbed::isolate_process();
  testbed::find_programs_in(TRANSLUCENT_PROGRAMS);

  fmt::print("{:<70}{:>9}{:>17}{:>17}\n", "Figure", "Goal", "This build", plan.against.empty() ? "" : "The other");
  bool is_faultless = true;
  for (const Scenario& scenario : scenarios) {
    if (plan.names.empty() || std::ranges::count(plan.names, scenario.name) > 0) {
      is_faultless = run_scenario(plan, scenario) && is_faultless;
    }
  }
  return is_faultless ? 0 : 1;
}

}  // namespace
}  // namespace translucent::bench

int main(int argc, char** argv) {
  const std::string summary = "Counts copies on a network of many sites. Name scenarios to run only those:" +
                              translucent::bench::scenario_names();
  return translucent::run_plan("many_sites", summary, argc, argv, translucent::bench::try_sites);
}
