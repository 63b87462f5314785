#pragma once

#include <condition_variable>
#include <mutex>

#include "tests/model/pull_history.h"

namespace translucent::model {

/// Plays the parts of the two hosts and of the parent in one history of pulls. Safe on any thread.
class ScriptedHosts {
 public:
  explicit ScriptedHosts(PullHistory history);

  const PullHistory& history() const { return history_; }

  /// The popular object's bodies wait after their first bytes until `release`, so that the clients meet in the cache.
  void begin_step(std::size_t step);
  void release();
  bool is_stalled() const;
  /// Ends a stall. What was to happen once in this step, and has not yet, no longer will.
  void calm_down();

  void serve(unsigned host, const testbed::ServedRequest& request, testbed::HttpStream& stream);
  void serve_as_parent(const testbed::ServedRequest& request, testbed::HttpStream& stream);
  /// For a request to a host that comes from a hub's member, before `serve`.
  void note_from_hub(const testbed::ServedRequest& request);
  /// The first request at another cache that had a login or a private name, if any did.
  std::optional<std::string> leak();
  /// Requests that passed one cache twice.
  unsigned loops() const { return loops_; }

 private:
  const PullStep& step() const { return history_.steps[step_]; }
  void serve_file(unsigned host, const testbed::ServedRequest& request, testbed::HttpStream& stream);
  std::size_t send(unsigned host, unsigned object, std::string_view fields, const testbed::ServedRequest& request,
                   testbed::HttpStream& stream);
  Conduct take_conduct();
  void note_leak(const testbed::ServedRequest& request);
  void wait_for_release();
  void stall();

  const PullHistory history_;
  std::array<testbed::MockRegistry, 2> registries_{
      {{"https://first.test", "https://first.test"}, {"https://second.test", "https://second.test"}}};
  std::atomic<std::size_t> step_ = 0;
  std::optional<std::string> leak_;
  std::atomic<unsigned> loops_ = 0;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  bool is_holding_ = false;
  bool is_stalled_ = false;
  bool is_once_over_ = false;
};

}  // namespace translucent::model
