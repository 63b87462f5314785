#include "common/daemon/metrics.h"

#include <prometheus/gauge.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

namespace translucent {
namespace {

auto& family(auto builder, std::string_view name, std::string_view help, prometheus::Registry& registry) {
  return builder.Name("translucent_" + std::string{name}).Help(std::string{help}).Register(registry);
}

}  // namespace

Metrics::Metrics() : registry_{std::make_unique<prometheus::Registry>()} {}
Metrics::~Metrics() = default;

Counter& Metrics::counter(std::string_view name, std::string_view help, std::string_view label,
                          std::string_view value) {
  prometheus::Labels labels;
  if (!label.empty()) labels.emplace(label, value);
  return family(prometheus::BuildCounter(), name, help, *registry_).Add(labels);
}

void Metrics::gauge(std::string_view name, std::string_view help, std::function<double()> read) {
  gauges_.emplace_back(&family(prometheus::BuildGauge(), name, help, *registry_).Add({}), std::move(read));
}

std::string Metrics::text() const {
  for (const auto& [gauge, read] : gauges_) gauge->Set(read());
  return prometheus::TextSerializer{}.Serialize(registry_->Collect());
}

}  // namespace translucent
