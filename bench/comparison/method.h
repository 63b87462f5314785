// Where each method puts its caches, and how it sets them up. All have as many caches, and as much storage in all.
//
//   client, c1, c2 …, map ── router ── origin        One tier: every cache has clients, and an equal share.
//                              │
//                          p1, p2 …                  Two tiers: a quarter of the caches stand here, with no clients
//                                                    and with half of the storage.
//
// Translucent mode needs the second tier. An agent never names a cache to its own neighbour, so with all caches beside
// one router they would be isolated. Harvest runs both ways, which gives each other method its like.
#pragma once

#include <array>

#include "netns-testbed/topology.h"

namespace translucent::comparison {

enum class Method { isolated, harvest, crisp, cachemesh, harvest_tiers, translucent, translucent_ttl0 };

inline constexpr std::array all_methods{Method::isolated,        Method::harvest,       Method::crisp,
                                        Method::cachemesh,       Method::harvest_tiers, Method::translucent,
                                        Method::translucent_ttl0};

std::string_view name_of(Method method);
Result<Method> parse_method(std::string_view text);

struct Layout {
  Method method = Method::isolated;
  unsigned caches = 0;

  /// The caches that have clients.
  testbed::Words first_tier() const;
  testbed::Words second_tier() const;
  testbed::Words all_caches() const;

  testbed::Topology topology(std::uint64_t storage) const;
};

}  // namespace translucent::comparison
