#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/thread_number.h"

namespace prometheus {
class Counter;
class Gauge;
class Registry;
}  // namespace prometheus

namespace translucent {

/// Each thread counts in a cell of its own, as far as there are cores, and a reader adds them up.
class Counter {
 public:
  Counter();

  void add(std::uint64_t amount = 1) {
    cells_[thread_number() & cell_mask_].count.fetch_add(amount, std::memory_order_relaxed);
  }
  std::uint64_t value() const;

 private:
  struct alignas(64) Cell {
    std::atomic<std::uint64_t> count = 0;
  };

  const std::size_t cell_mask_;
  std::vector<Cell> cells_;
};

/// A daemon's metrics. Names get the prefix "translucent_". Declare them all before the admin server starts.
class Metrics {
 public:
  Metrics();
  ~Metrics();

  Counter& counter(std::string_view name, std::string_view help, std::string_view label = {},
                   std::string_view value = {});

  /// `read` is called on the admin server's thread.
  void gauge(std::string_view name, std::string_view help, std::function<double()> read, std::string_view label = {},
             std::string_view value = {});

  /// Prometheus's text format.
  std::string text() const;

 private:
  std::unique_ptr<prometheus::Registry> registry_;
  std::map<prometheus::Counter*, Counter> counters_;
  std::vector<std::pair<prometheus::Gauge*, std::function<double()>>> gauges_;
};

/// A counter for each value of an enumeration that runs from 0 to `Last` and has a `name_of`.
template <auto Last>
class CounterSet {
 public:
  using Enumeration = decltype(Last);

  CounterSet(Metrics& metrics, std::string_view name, std::string_view help, std::string_view label) {
    for (std::size_t i = 0; i < counters_.size(); ++i) {
      counters_[i] = &metrics.counter(name, help, label, name_of(static_cast<Enumeration>(i)));
    }
  }

  void count(Enumeration value) const { counters_[static_cast<std::size_t>(value)]->add(); }

  /// Calls `visit(name, count)` for each value.
  void for_each(auto visit) const {
    for (std::size_t i = 0; i < counters_.size(); ++i) {
      visit(name_of(static_cast<Enumeration>(i)), counters_[i]->value());
    }
  }

 private:
  std::array<Counter*, static_cast<std::size_t>(Last) + 1> counters_{};
};

}  // namespace translucent
