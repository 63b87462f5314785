#include "common/daemon/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/gauge.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include <bit>
#include <thread>

namespace translucent {
namespace {

auto& family(auto builder, std::string_view name, std::string_view help, prometheus::Registry& registry) {
  return builder.Name("translucent_" + std::string{name}).Help(std::string{help}).Register(registry);
}

prometheus::Labels labels_of(std::string_view label, std::string_view value) {
  return label.empty() ? prometheus::Labels{} : prometheus::Labels{{std::string{label}, std::string{value}}};
}

/// A power of two. Threads that seldom count take numbers too, so there are more cells than cores.
std::size_t cell_count() {
  static const std::size_t count = std::bit_ceil(std::clamp(2 * std::thread::hardware_concurrency(), 2U, 128U));
  return count;
}

}  // namespace

Counter::Counter() : cell_mask_{cell_count() - 1}, cells_(cell_count()) {}

std::uint64_t Counter::value() const {
  std::uint64_t sum = 0;
  for (const Cell& cell : cells_) sum += cell.count.load(std::memory_order_relaxed);
  return sum;
}

Metrics::Metrics() : registry_{std::make_unique<prometheus::Registry>()} {}
Metrics::~Metrics() = default;

Counter& Metrics::counter(std::string_view name, std::string_view help, std::string_view label,
                          std::string_view value) {
  return counters_[&family(prometheus::BuildCounter(), name, help, *registry_).Add(labels_of(label, value))];
}

void Metrics::gauge(std::string_view name, std::string_view help, std::function<double()> read, std::string_view label,
                    std::string_view value) {
  gauges_.emplace_back(&family(prometheus::BuildGauge(), name, help, *registry_).Add(labels_of(label, value)),
                       std::move(read));
}

std::string Metrics::text() const {
  for (const auto& [shown, counter] : counters_)
    shown->Increment(static_cast<double>(counter.value()) - shown->Value());
  for (const auto& [gauge, read] : gauges_) gauge->Set(read());
  return prometheus::TextSerializer{}.Serialize(registry_->Collect());
}

}  // namespace translucent
