// What the soak and the model tests do to a hub, beyond what a testbed does to any daemon.
#pragma once

#include <map>
#include <mutex>

#include "netns-testbed/testbed.h"

namespace translucent::soak {

/// The database of a hub's agent. Each change is written at once, and the agent has to be sent SIGHUP. Safe on any
/// thread.
class Roster {
 public:
  /// Gives the agent on `router` this database as its only option. It lists all `members` but the last, the spare.
  Roster(testbed::Topology& topology, std::string_view router, const testbed::Words& members);

  void set_listed(std::string_view member, bool is_listed);
  /// Calls nest: a member drains until each that began it has been ended.
  void set_draining(std::string_view member, bool is_draining);

 private:
  struct Line {
    IpAddress address;
    bool is_listed = true;
    int drains = 0;
  };

  void write() const;

  const std::filesystem::path file_;
  std::mutex mutex_;
  std::map<std::string, Line, std::less<>> lines_;
};

/// While it is on, no list of members reaches `member`, so it goes on with the one that it has.
void withhold_lists(const testbed::Testbed& net, std::string_view member, bool is_on);

}  // namespace translucent::soak
