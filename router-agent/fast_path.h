// --fast-path: a program in the kernel (fast_path.bpf.c) answers plain queries, and leaves the rest to the queue.
//
// The control thread gives it the same snapshot as the workers, as tables. A tc filter outlives its owner, so the
// program answers only under a lease, which that thread renews. Nothing that fails here stops the agent: the queue does
// it all.
#pragma once

#include <list>

#include "router-agent/fast_program.h"
#include "router-agent/ingress_filter.h"
#include "router-agent/queue_worker.h"

namespace translucent::agent {

class FastPath {
 public:
  /// Call it with the queues bound, which proves that no other agent runs, and before the workers start or privileges
  /// go. It makes `shared.limiter` draw on the kernel's budgets. Throws if the program cannot be loaded.
  FastPath(const std::vector<std::string>& interfaces, Shared& shared);

  /// Brings filters, tables and counters up to date, and renews the lease. Returns when it is next due.
  Instant update(Instant now);

  /// On how many interfaces it answers now. Safe on any thread.
  std::size_t working_interfaces() const { return working_interfaces_; }

 private:
  struct Attachment {
    Attachment(const std::string& interface, int program) : filter{interface, program} {}

    IngressFilter filter;
    std::string last_logged;  ///< What was last logged of it.
  };

  RouterNames attach_filters(Instant now);
  void publish(const Shared::Snapshot& snapshot);
  void collect_answers();

  Shared& shared_;
  FastProgram program_;
  std::list<Attachment> attachments_;
  Instant next_attaching_;
  Instant next_renewal_;
  RouterAddresses addresses_;
  RouterNames routers_;
  Shared::Snapshot snapshot_;
  /// For each half of the maps, what its counts refer to. Null while it answers nothing.
  std::array<std::shared_ptr<const Rotation>, 2> rotations_;
  std::string failure_;  ///< Why the present snapshot leaves it nothing to answer.
  std::atomic<std::size_t> working_interfaces_ = 0;
};

}  // namespace translucent::agent
