#include "cache/routing/mesh/demand.h"

#include <algorithm>

namespace translucent::cache {

/// With fewer, a copy would save the owner no more than it costs.
constexpr unsigned least_hot_demand = 2;

void Demand::begin(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  ++objects_[key].sending;
  ++sending_;
}

void Demand::end(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  Object& object = objects_.at(key);
  // The others do not say when a body ends, and are taken to keep the same pace.
  for (unsigned& count : object.referred) count -= count > 0 ? 1 : 0;
  --sending_;
  if (--object.sending == 0) objects_.erase(key);
}

bool Demand::is_hot(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  const auto found = objects_.find(key);
  return found != objects_.end() && found->second.sending >= least_hot_demand && 2 * found->second.sending > sending_;
}

bool Demand::has_referred(const std::string& key) {
  const std::scoped_lock lock{mutex_};
  const auto found = objects_.find(key);
  return found != objects_.end() && !found->second.referred.empty();
}

std::optional<std::size_t> Demand::refer(const std::string& key, std::size_t others) {
  const std::scoped_lock lock{mutex_};
  const auto found = objects_.find(key);
  if (found == objects_.end()) return std::nullopt;
  std::vector<unsigned>& referred = found->second.referred;
  if (referred.size() > others) referred.resize(others);
  auto least = std::ranges::min_element(referred);
  const std::size_t own = found->second.sending + referred.size();
  if (referred.size() < others && (referred.empty() || *least >= own)) least = referred.insert(referred.end(), 0);
  // A tie goes to the other member, whose readers all wait if its copy lags.
  if (referred.empty() || *least > own) return std::nullopt;
  ++*least;
  return least - referred.begin();
}

}  // namespace translucent::cache
