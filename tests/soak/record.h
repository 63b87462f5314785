#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "tests/soak/judge.h"

namespace translucent::soak {

/// What has happened in a run. It prints what goes wrong as it does. Safe on any thread.
class Record {
 public:
  /// With `is_verbose`, it also prints each fault and each excused response.
  explicit Record(bool is_verbose) : is_verbose_{is_verbose} {}

  void add_request(const Order& order, const Finding& finding, const testbed::HttpMessage& response, Duration time);
  void add_fault(std::string_view kind, std::string_view details);
  /// Anything that fails the run.
  void add_problem(std::string_view text);

  Duration elapsed() const { return Clock::now() - start_; }
  std::uint64_t requests() const { return requests_; }
  unsigned faults() const { return faults_; }
  unsigned problems() const { return problems_; }

  /// Prints a line with the time.
  void say(std::string_view text) const;
  void print_counts() const;

 private:
  using Counts = std::map<std::string_view, std::uint64_t>;

  bool is_verbose_;
  Instant start_ = Clock::now();
  std::atomic<std::uint64_t> requests_ = 0;
  std::atomic<unsigned> faults_ = 0;
  std::atomic<unsigned> problems_ = 0;

  mutable std::mutex mutex_;
  Counts by_family_;
  Counts by_action_;
  Counts by_verdict_;
  Counts faults_by_kind_;
  std::uint64_t bytes_ = 0;
  Duration slowest_{};
};

}  // namespace translucent::soak
