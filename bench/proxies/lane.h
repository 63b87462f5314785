// One contender, in a network of its own.
//
//   client ── cc ── r1 ──── r2 ── origin        Only a chain uses more than cc.
//                   │       │
//                   c1      c2
#pragma once

#include <list>

#include "bench/proxies/servers.h"

namespace translucent::bench {

/// A directory beside the programs, since the testbed's own is in memory.
struct Scratch {
  Scratch();
  Scratch(const Scratch&) = delete;
  ~Scratch();

  std::filesystem::path path;
};

struct Contender {
  Product product;
  Setup setup;
  bool has_disk = false;
  std::string name{name_of(product)};
};

struct Speed {
  double requests_per_second = 0;
  double p99_in_ms = 0;
  /// For each request, of all the servers together.
  double processor_in_us = 0;
  double longest_wait_in_ms = 0;
  /// The origin's requests for each of the client's.
  double miss_share = 0;
};

class Lane {
 public:
  /// The origin serves `files`.
  Lane(Contender contender, const std::filesystem::path& files, bool is_chain = false);

  /// Runs `traffic` on the load's core, against this lane's server. Work that the servers go on with counts as theirs.
  Speed measure(Traffic traffic);
  /// Starts the one server afresh, with its store on the disk and none of it in the page cache.
  void cool_down();

  testbed::Testbed& net() { return net_; }
  Way way() const { return contender_.setup.way; }
  const Server& server() const { return servers_.back(); }

 private:
  Duration processor_time_at_rest() const;

  Scratch scratch_;
  testbed::Testbed net_;
  Contender contender_;
  std::optional<Server> origin_;
  std::list<Server> servers_;
};

double quartile(std::vector<double> values, std::size_t number);
inline double median(std::vector<double> values) {
  return quartile(std::move(values), 2);
}

}  // namespace translucent::bench
