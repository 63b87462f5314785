// What is tried on the topology `sites`, for bench/sites and for the end-to-end tests. Each scenario has a network of
// its own. docs/reference/performance.md says how each figure is taken.
#pragma once

#include "bench/site_scenarios/figures.h"

namespace translucent::bench {

struct Setup {
  /// The directory of the build to try. If empty, PATH is searched.
  std::string programs;
  /// That of the release's cache and agent, for `mixed_releases`.
  std::string released = TRANSLUCENT_SOURCE "/build/released/bin";
  /// Caches wait for a router's first answer for longer than the 100 ms that a busy machine may miss.
  bool is_patient = false;
};

// sharing.cpp: each object crosses each link once.
Figures copies_on_links(const Setup& setup);
Figures two_regions_at_once(const Setup& setup);
Figures far_sites(const Setup& setup);
Figures ipv6_only_sites(const Setup& setup);
Figures storage_behind_other_exit(const Setup& setup);
Figures mixed_releases(const Setup& setup);

// hub.cpp: a router's caches act as one.
Figures hub_capacity(const Setup& setup);
Figures hub_speed(const Setup& setup);
Figures members_come_and_go(const Setup& setup);
Figures two_copies(const Setup& setup);
Figures cluster_holder_dies(const Setup& setup);

// outages.cpp: what a cache holds stays within reach.
Figures internet_is_down(const Setup& setup);
Figures exit_goes_silent(const Setup& setup);

}  // namespace translucent::bench
