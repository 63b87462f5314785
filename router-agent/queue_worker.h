// The threads that serve the queues. The control thread publishes a snapshot of the rules and the rotation, neither of
// which ever changes. A worker takes the latest for each batch, so it decides with no lock.
#pragma once

#include <mutex>

#include "common/daemon/log.h"
#include "common/daemon/metrics.h"
#include "common/system/readiness.h"
#include "router-agent/decide.h"
#include "router-agent/loop_guard.h"
#include "router-agent/packet_queue.h"
#include "router-agent/reply_sender.h"
#include "router-agent/return_routes.h"
#include "router-agent/router_addresses.h"

namespace translucent::agent {

/// What the control thread and the workers share. Each member is safe on any thread.
class Shared {
 public:
  struct Snapshot {
    std::shared_ptr<const Rules> rules;
    std::shared_ptr<const Rotation> rotation;
  };

  explicit Shared(Metrics& metrics);

  Snapshot snapshot() const;
  void publish(Snapshot snapshot);

  RateLimiter limiter;
  WakeEvent stop;
  Counter& answered;
  Counter& answered_none;
  Counter& answered_members;
  Counter& answered_in_kernel;
  Counter& forwarded;
  CounterSet<PassReason::reply_failed> passed;
  Counter& dropped;
  log::Throttle send_failures;
  log::Throttle limit_log;
  log::Throttle stranger_log;
  log::Throttle loop_log;

 private:
  mutable std::mutex mutex_;
  Snapshot snapshot_;
};

/// Serves one netfilter queue. It takes a batch of packets, decides on each, sends the answers, and only then gives the
/// verdicts, so a query whose answer could not be sent travels on.
class QueueWorker {
 public:
  /// It needs its privileges only here.
  QueueWorker(std::uint16_t queue, bool fails_closed, Shared& shared) : shared_{shared}, queue_{queue, fails_closed} {}

  /// Returns when `stop` is notified.
  void run();

 private:
  /// An answer in the sender's batch.
  struct Pending {
    std::size_t packet;
    std::size_t place;
    const Cache* named;
    Counter* counter;
  };

  void serve_batch();
  QueueVerdict prepare(const QueuedPacket& packet, const Context& context);
  QueueVerdict prepare_answer(const Answer& answer, const Ingress& ingress, const Context& context);
  bool is_local(const QueuedPacket& packet, Instant now);
  void note(PassReason reason, Bytes packet);
  QueueVerdict unanswered(std::string_view cause, const Rules& rules);

  Shared& shared_;
  PacketQueue queue_;
  ReplySender sender_;
  RouterAddresses addresses_;
  ReturnRoutes return_routes_;
  LoopGuard loops_;
  Selector selector_;
  std::vector<PacketVerdict> verdicts_;
  std::vector<Pending> pending_;
};

}  // namespace translucent::agent
