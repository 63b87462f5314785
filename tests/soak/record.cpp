#include "tests/soak/record.h"

#include <fmt/core.h>

#include "common/units.h"

namespace translucent::soak {
namespace {

constexpr unsigned max_printed_problems = 50;

double in_seconds(Duration time) {
  return std::chrono::duration<double>{time}.count();
}

void print_group(std::string_view title, const auto& counts) {
  fmt::print("{}\n", title);
  for (const auto& [name, count] : counts) fmt::print("  {:<32}{:>10}\n", name, count);
}

}  // namespace

void Record::add_request(const Order& order, const Finding& finding, const testbed::HttpMessage& response,
                         Duration time) {
  ++requests_;
  if (finding.verdict != Verdict::right) {
    const std::string text = fmt::format("{}: {} {}{}, {:.1f} s: {} [{}]", name_of(finding.verdict),
                                         name_of(order.action), order.object.host(), order.object.path(),
                                         in_seconds(time), finding.reason, response.field("Cache-Status"));
    if (finding.is_fault()) {
      add_problem(text);
    } else if (is_verbose_) {
      say(text);
    }
  }
  const std::scoped_lock lock{mutex_};
  ++by_family_[order.object.traits().name];
  ++by_action_[name_of(order.action)];
  ++by_verdict_[order.action == Action::hang_up && !finding.is_fault() ? "not read" : name_of(finding.verdict)];
  bytes_ += response.body.size();
  slowest_ = std::max(slowest_, time);
}

void Record::add_fault(std::string_view kind, std::string_view details) {
  ++faults_;
  if (is_verbose_) say(fmt::format("{}: {}", kind, details));
  const std::scoped_lock lock{mutex_};
  ++faults_by_kind_[kind];
}

void Record::add_problem(std::string_view text) {
  if (++problems_ <= max_printed_problems) say(fmt::format("PROBLEM {}", text));
}

void Record::say(std::string_view text) const {
  fmt::print("{:6.1f} s  {}\n", in_seconds(elapsed()), text);
  std::fflush(stdout);
}

void Record::print_counts() const {
  const std::scoped_lock lock{mutex_};
  fmt::print("\n{} requests and {} MiB of bodies; the slowest took {:.1f} s\n", requests(), bytes_ / mebibyte,
             in_seconds(slowest_));
  print_group("Requests by object", by_family_);
  print_group("Requests by action", by_action_);
  print_group("Responses", by_verdict_);
  print_group(fmt::format("{} faults", faults()), faults_by_kind_);
}

}  // namespace translucent::soak
