#pragma once

#include <sched.h>
#include <unistd.h>

#include <fstream>
#include <vector>

#include "common/clock.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::testbed {

/// One core for the load, and another for the servers.
struct Cores {
  Cores() {
    cpu_set_t allowed;
    checked(sched_getaffinity(0, sizeof allowed, &allowed), "list the cores");
    std::vector<int> numbers;
    for (int core = 0; core < 32; ++core) {
      if (CPU_ISSET(core, &allowed)) numbers.push_back(core);
    }
    if (numbers.size() < 2) fail("this needs two of the first 32 cores");
    load = numbers.front();
    server = numbers[1];
  }

  /// Threads and processes that it starts later stay there too.
  static void move_to(int core) {
    cpu_set_t only{};
    CPU_SET(core, &only);
    checked(sched_setaffinity(0, sizeof only, &only), "keep to one core");
  }

  /// The kernel samples the other kinds of time, but measures these.
  static Duration idle_time(int core) {
    std::ifstream file{"/proc/stat"};
    for (std::string line; std::getline(file, line);) {
      const auto fields = split(line);
      if (fields.at(0) != fmt::format("cpu{}", core)) continue;
      const auto ticks = *parse_number<std::uint64_t>(fields.at(4)) + *parse_number<std::uint64_t>(fields.at(5));
      return Duration{1s} / sysconf(_SC_CLK_TCK) * static_cast<long>(ticks);
    }
    fail("/proc/stat has no core {}", core);
  }

  int load = 0;
  int server = 0;
};

}  // namespace translucent::testbed
