#pragma once

#include "cache/access/destinations.h"
#include "common/config/options.h"
#include "common/host_port.h"

namespace translucent::cache {

struct MeshSettings {
  static constexpr std::size_t max_preferred = 512;

  /// Those of --mesh.
  std::vector<HostPort> members;
  /// `--mesh none`.
  bool joins_none = false;
  /// It takes its members from a router's agent.
  bool follows_agent = false;
  std::string name;
  bool is_by_site = false;
  unsigned copies = 1;
  std::vector<std::string> preferred;
  bool is_default = false;
  HostList private_sites;

  void add_options(Options& options);
  bool has_offers() const { return is_default || !preferred.empty(); }
  /// Caches with different tags never form one mesh. It is 0 for a --mesh with no name, as in the first format.
  std::uint32_t tag() const;
};

}  // namespace translucent::cache
