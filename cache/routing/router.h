#pragma once

#include <algorithm>
#include <memory>

#include "cache/routing/keyed_links.h"
#include "cache/routing/routing_method.h"
#include "cache/routing/settings.h"

namespace translucent::cache {

class Mesh;

/// One worker's routing methods, in the order in which a miss tries them.
class Router {
 public:
  Router(const RoutingSettings& settings, const DestinationAccess& destinations, KeyedLinks& links, Mesh& mesh)
      : settings_{settings}, destinations_{destinations}, links_{links}, mesh_{mesh} {}
  void add(RoutingMethod& method) { methods_.push_back(&method); }
  const std::vector<RoutingMethod*>& methods() const { return methods_; }
  Mesh& mesh() const { return mesh_; }
  const RoutingSettings& settings() const { return settings_; }
  const DestinationAccess& destinations() const { return destinations_; }

  KeyedLinks& links() const { return links_; }

  /// `route` as the URL has to take it. Nothing if its cache may not be asked for an https URL.
  std::optional<Route> secured(Route route, const Miss& miss) const {
    const HttpsTransit transit = miss.url.secure ? links_.transit_to(route.proxy, route.name) : HttpsTransit::clear;
    route.is_keyed = transit == HttpsTransit::keyed_link;
    return transit == HttpsTransit::none && !miss.is_public ? std::nullopt : std::optional{std::move(route)};
  }

  /// Whether the URL is to go to its origin, with no method asked.
  bool sends_direct(const http::Url& url) const {
    return std::ranges::any_of(methods_, [&](const auto& method) { return method->sends_direct(url); });
  }
  /// Whether it must go through a parent.
  bool forbids_direct(const http::Url& url) const {
    return std::ranges::any_of(methods_, [&](const auto& method) { return method->forbids_direct(url); });
  }

  bool has_stand_ins() const { return std::ranges::any_of(methods_, &RoutingMethod::has_stand_ins); }

 private:
  const RoutingSettings& settings_;
  const DestinationAccess& destinations_;
  KeyedLinks& links_;
  Mesh& mesh_;
  std::vector<RoutingMethod*> methods_;
};

}  // namespace translucent::cache
