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
  /// The first request that took a login or a private name to another cache, or passed one cache twice.
  std::optional<std::string> stray_request();

 private:
  const PullStep& step() const { return history_.steps[step_]; }
  void serve_file(unsigned host, const testbed::ServedRequest& request, testbed::HttpStream& stream);
  std::size_t send(unsigned host, unsigned object, std::string_view fields, const testbed::ServedRequest& request,
                   testbed::HttpStream& stream);
  Conduct take_conduct();
  void note_stray(std::string_view kind, const testbed::ServedRequest& request);
  void wait_for_release();
  void stall();

  const PullHistory history_;
  std::array<testbed::MockRegistry, 2> registries_{
      {{"https://first.test", "https://first.test"}, {"https://second.test", "https://second.test"}}};
  std::atomic<std::size_t> step_ = 0;
  std::optional<std::string> stray_request_;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  bool is_holding_ = false;
  bool is_stalled_ = false;
  bool is_once_over_ = false;
};

}  // namespace translucent::model
