#pragma once

#include <prometheus/counter.h>

#include <array>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace prometheus {
class Registry;
class Gauge;
}  // namespace prometheus

namespace translucent {

using Counter = prometheus::Counter;

/// A daemon's metrics. Names get the prefix "translucent_". Declare them all before the admin server starts.
class Metrics {
 public:
  Metrics();
  ~Metrics();

  Counter& counter(std::string_view name, std::string_view help, std::string_view label = {},
                   std::string_view value = {});

  /// `read` is called on the admin server's thread.
  void gauge(std::string_view name, std::string_view help, std::function<double()> read);

  /// Prometheus's text format.
  std::string text() const;

 private:
  std::unique_ptr<prometheus::Registry> registry_;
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

  void count(Enumeration value) const { counters_[static_cast<std::size_t>(value)]->Increment(); }

  /// Calls `visit(name, count)` for each value.
  void for_each(auto visit) const {
    for (std::size_t i = 0; i < counters_.size(); ++i) {
      visit(name_of(static_cast<Enumeration>(i)), static_cast<std::uint64_t>(counters_[i]->Value()));
    }
  }

 private:
  std::array<Counter*, static_cast<std::size_t>(Last) + 1> counters_{};
};

}  // namespace translucent
