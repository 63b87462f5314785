// The soak's testbed, and the doing and undoing of each fault in it.
#pragma once

#include <mutex>
#include <set>

#include "netns-testbed/testbed.h"
#include "tests/soak/hub_controls.h"
#include "tests/soak/schedule.h"
#include "tests/soak/small_disk.h"

namespace translucent::soak {

/// The cache that most clients use, and another site's, in front of the same hub.
inline constexpr std::string_view first_cache = "cc";
inline constexpr std::string_view second_site = "cd";

class Network {
 public:
  Network();

  /// Its const methods are safe beside faults.
  const testbed::Testbed& testbed() const { return testbed_; }
  const testbed::Words& caches() const { return caches_; }
  const testbed::Words& daemons() const { return daemons_; }

  /// Returns when the fault is over and mended. Each of several threads may be in it. Like `process`, it throws for a
  /// daemon that has ended by itself.
  void suffer(const Fault& fault);

  /// Of a daemon that no fault has killed just now.
  testbed::Process& process(std::string_view node);
  /// Throws unless the daemon ends cleanly, which is when a sanitizer reports leaks.
  void stop(std::string_view node);

 private:
  testbed::Topology plan();
  void end_for(std::string_view node, Harm harm, Duration length);
  /// `change` is called with true, and then with false.
  void change_roster_for(const std::function<void(bool)>& change, Duration length);
  void drain_for(std::string_view member, Duration length);
  void pause_for(std::string_view node, Duration length);
  void cut_for(std::string_view node, Duration length) const;
  void drop_packets_for(std::string_view router, Duration length) const;
  void fill_disk_for(std::string_view cache, Duration length) const;

  testbed::Words caches_;
  testbed::Words daemons_;
  std::map<std::string, SmallDisk, std::less<>> disks_;
  std::map<std::string, std::string, std::less<>> uplinks_;
  /// A busy machine can make a fault late, and the next one on the same resource then waits for it.
  std::map<std::string, std::mutex> resources_;
  std::optional<Roster> roster_;
  std::mutex daemons_mutex_;
  std::set<std::string_view> ended_;
  testbed::Testbed testbed_;
};

}  // namespace translucent::soak
