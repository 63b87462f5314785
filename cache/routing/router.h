#pragma once

#include <algorithm>
#include <memory>

#include "cache/routing/routing_method.h"
#include "cache/routing/settings.h"

namespace translucent::cache {

/// One worker's routing methods, in the order in which a miss tries them.
class Router {
 public:
  Router(const RoutingSettings& settings, const DestinationAccess& destinations)
      : settings_{settings}, destinations_{destinations} {}

  void add(std::unique_ptr<RoutingMethod> method) { methods_.push_back(std::move(method)); }

  const std::vector<std::unique_ptr<RoutingMethod>>& methods() const { return methods_; }
  const RoutingSettings& settings() const { return settings_; }
  const DestinationAccess& destinations() const { return destinations_; }

  /// Whether the URL is to go to its origin, with no method asked.
  bool sends_direct(const http::Url& url) const {
    return std::ranges::any_of(methods_, [&](const auto& method) { return method->sends_direct(url); });
  }
  /// Whether it must go through a parent.
  bool forbids_direct(const http::Url& url) const {
    return std::ranges::any_of(methods_, [&](const auto& method) { return method->forbids_direct(url); });
  }

 private:
  const RoutingSettings& settings_;
  const DestinationAccess& destinations_;
  std::vector<std::unique_ptr<RoutingMethod>> methods_;
};

}  // namespace translucent::cache
