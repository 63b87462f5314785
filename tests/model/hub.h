#pragma once

#include <set>

#include "tests/model/hub_history.h"
#include "tests/soak/hub_controls.h"

namespace translucent::model {

/// Plays a hub's part in one history: a router's agent and its caches, which begin with empty disks. Its methods throw
/// at the first fault.
class Hub {
 public:
  /// The lines of a topology that make those nodes, and the link between them.
  static std::string nodes_of(std::string_view router);
  static std::string member_of(std::string_view router, unsigned member);
  /// Ends the daemons that a new testbed has started there. Each history starts its own.
  static void switch_off(testbed::Testbed& net, std::string_view router);

  /// `daemons_mutex` guards the testbed's daemons. The members get `options` besides their own.
  Hub(testbed::Testbed& net, std::mutex& daemons_mutex, std::string router, HubHistory history,
      const testbed::Words& options = {});
  Hub(const Hub&) = delete;
  ~Hub();

  const HubHistory& history() const { return history_; }

  /// Each makes the step's change, if this is its moment.
  void before_requests(std::size_t step);
  void during_requests(std::size_t step);
  /// Thaws a frozen member, and sees a stopped one out.
  void after_requests(std::size_t step);
  /// Waits until no member fetches.
  void come_to_rest() const;

 private:
  testbed::Words members() const;
  testbed::Words arguments_for(const std::string& member, testbed::Words options) const;
  void wait_for_mesh() const;
  void make_change(const HubStep& step);
  testbed::Process& running(const std::string& member);

  testbed::Testbed& net_;
  std::mutex& daemons_mutex_;
  const std::string router_;
  const HubHistory history_;
  soak::Roster roster_;
  std::set<std::string> running_;
};

}  // namespace translucent::model
