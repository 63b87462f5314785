// One scenario's network: the topology `sites`, with its content and its clients, and the figures so far.
#pragma once

#include "bench/site_scenarios/clients.h"
#include "bench/site_scenarios/scenarios.h"

namespace translucent::bench {

using testbed::Role;
using testbed::Topology;
using testbed::Words;

inline const Words west_sites{"s1", "s2", "s3", "s4"};
inline const Words east_sites{"s5", "s6", "s7", "s8"};
/// The regions take turns.
inline const Words all_sites{"s1", "s5", "s2", "s6", "s3", "s7", "s4", "s8"};
inline const Words west_hub{"w1", "w2", "w3"};
inline const Words east_hub{"e1", "e2", "e3"};

/// Just under 16 MiB in all, from 8 MiB down to 16 KiB.
Sizes mixed_sizes();

/// Reads the kernel's counters when it is made, and again when it is asked.
class LinkMeter {
 public:
  explicit LinkMeter(const testbed::Testbed& net);

  /// On the cable of `node` toward a neighbour that is a router, in both directions together.
  double bytes(const std::string& node, const std::string& router) const;
  /// On both exits' links to the internet.
  double bytes_from_outside() const { return bytes("exit1", "isp1") + bytes("exit2", "isp2"); }
  /// For every link between routers.
  std::vector<LinkCopies> copies_of(const Downloads& downloads) const;

 private:
  const testbed::Testbed& net_;
  std::map<std::pair<std::string, std::string>, std::uint64_t> at_first_;
};

class Trial {
 public:
  using Change = std::function<void(Topology&)>;

  /// `more_lines` are added to the topology.
  explicit Trial(const Setup& setup, std::string_view more_lines = "");

  /// Starts all caches and agents again, with empty stores, and with the topology's options and `change`.
  void start_afresh(const Change& change = nullptr);
  void give_peer_key(Topology& topology) const;
  /// `--mesh-copies 2`, unless the build is too old for that.
  void keep_two_copies(Topology& topology) const;

  void kill(const std::string& cache);
  /// Returns once its agent has had time to tell the hub.
  void start_member(const std::string& cache);

  /// Of a cache's metric, without the common start of its name.
  double total(const Words& caches, std::string_view metric) const;

  void record(std::string name, double value, Goal goal = {});
  /// The copies on the link that has most.
  void record_links(std::string name, const LinkMeter& meter, const Downloads& downloads, Goal goal = one_copy);
  /// Throws if a daemon has crashed.
  Figures finish();

  testbed::Testbed net;
  Content content{net};
  Clients clients{net};

 private:
  void wait_for_probes(const Words& caches) const;
  /// Since the last fresh start.
  Words clues() const;

  const Topology original_ = net.topology();
  std::set<std::string> killed_;
  std::map<std::string, std::size_t> log_starts_;
  Figures figures_;
};

}  // namespace translucent::bench
