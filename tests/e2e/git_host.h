#pragma once

#include <atomic>
#include <set>

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// git's own http-backend, as https://index.test/open.git and /closed.git. The second takes the password "SECRET", from
/// the users that it admits. Safe on any thread. It has to outlast the testbed that it serves.
class GitHost {
 public:
  /// It may change the reply to a fetch that has a pack, or hold it up.
  using Meddler = std::function<void(std::string& reply)>;

  /// Each repository starts with two commits on main, the second with a file of 2 MB, and the annotated tag v1.
  void serve(Testbed& net);
  /// Runs a script in the working copy that they were pushed from.
  std::string in_working_copy(std::string_view script) const;
  /// Runs one on the node "client", in an empty home. There, `$host/` stands before a repository's name, and has the
  /// user's login.
  Outcome run_client(std::string_view way, std::string_view user, std::string_view script, Duration limit = 60s) const;

  void admit_only(std::set<std::string> users);
  /// That user is not shown refs/heads/hidden, nor given what it leads to.
  void hide_branch_from(std::string user);
  void meddle(Meddler meddler);
  unsigned packs() const { return packs_; }

  /// The node that clients use.
  std::string cache = "cache";

 private:
  void respond(const ServedRequest& request, HttpStream& stream);

  const Testbed* net_ = nullptr;
  std::mutex mutex_;
  std::set<std::string> users_{"alice", "bob"};
  std::string user_without_branch_;
  Meddler meddler_;
  std::atomic<unsigned> requests_ = 0;
  std::atomic<unsigned> packs_ = 0;
};

}  // namespace translucent::testbed
