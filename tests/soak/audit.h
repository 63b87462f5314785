// Watches the daemons for leaks.
//
// Memory is judged under load, in the daemons that no fault kills. Descriptors come and go with the faults, so they are
// judged at rest, where the count is exact: every daemon has to come back to what it began with.
#pragma once

#include "tests/soak/network.h"
#include "tests/soak/record.h"
#include "tests/soak/usage.h"

namespace translucent::soak {

class Audit {
 public:
  /// Before any load.
  Audit(Network& network, Record& record);

  void sample();
  void judge_memory(std::uint64_t allowance);
  /// After the load and the faults. Counting sockets takes the half minute for which a cache keeps idle connections.
  void judge_rest(bool counts_sockets);
  void print() const;

 private:
  struct Account {
    std::string daemon;
    Usage at_start;
    Usage at_rest;
    std::vector<Usage> under_load;
  };

  Network& network_;
  Record& record_;
  std::vector<Account> accounts_;
};

}  // namespace translucent::soak
