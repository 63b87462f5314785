#include "router-agent/queue_worker.h"

#include "common/error.h"

namespace translucent::agent {

Shared::Shared(Metrics& metrics)
    : answered{metrics.counter("agent_answered_total", "Queries answered with a next hop.")},
      answered_none{metrics.counter("agent_answered_none_total", "Queries answered with 'no cache ahead'.")},
      answered_in_kernel{metrics.counter("agent_fast_path_answered_total", "Answers of either kind by the kernel.")},
      forwarded{metrics.counter("agent_forwarded_total", "Queries also sent on to the cache that was named.")},
      passed{metrics, "agent_passed_total", "Packets passed on untouched.", "reason"},
      dropped{metrics.counter("agent_dropped_total", "Queries that the edge neither answered nor let leave.")} {}

Shared::Orders Shared::orders() const {
  const std::scoped_lock lock{mutex_};
  return orders_;
}

void Shared::give(Orders orders) {
  const std::scoped_lock lock{mutex_};
  std::swap(orders_, orders);  // The old ones are freed after the lock is.
}

void QueueWorker::run() {
  std::array<pollfd, 2> sources{{{queue_.descriptor(), POLLIN}, {shared_.stop.descriptor(), POLLIN}}};
  while (sources[1].revents == 0) {
    checked(TEMP_FAILURE_RETRY(poll(sources.data(), sources.size(), -1)), "wait for packets");
    if (sources[0].revents != 0) serve_batch();
  }
}

void QueueWorker::serve_batch() {
  const auto packets = queue_.receive();
  const auto [rules, rotation] = shared_.orders();
  const Instant now = Clock::now();
  fates_.clear();
  pending_.clear();
  for (const QueuedPacket& packet : packets) {
    const Context context{*rules, *rotation, selector_, shared_.limiter, addresses_.facing(packet.interface_index, now),
                          now};
    const Fate fate = prepare(packet, context);
    fates_.push_back({packet.id, fate});
  }

  const std::span<const int> outcomes = sender_.send();
  for (const auto& [packet, place, named] : pending_) {
    if (outcomes[place] != 0) {
      fates_[packet].fate = unanswered(outcomes[place], *rules);
      continue;
    }
    (named != nullptr ? shared_.answered : shared_.answered_none).Increment();
    if (named != nullptr) rotation->count_answer(*named);
  }
  queue_.settle(fates_);
}

Fate QueueWorker::prepare(const QueuedPacket& packet, const Context& context) {
  const Verdict verdict = decide(packet.bytes, context);
  if (const auto* pass = std::get_if<Pass>(&verdict)) {
    note(pass->reason, packet.bytes);
    shared_.passed.count(pass->reason);
    return Fate::accept;
  }
  if (const auto* drop = std::get_if<Drop>(&verdict)) {
    note(drop->reason, packet.bytes);
    shared_.dropped.Increment();
    return Fate::drop;
  }

  const auto& answer = std::get<Answer>(verdict);
  const auto reply = write_packet(answer, context.rules.keyring, sender_.next_buffer());
  if (!reply) return unanswered(EMSGSIZE, context.rules);
  pending_.push_back({fates_.size(), sender_.add(*reply, answer.to.address), answer.named});
  if (const auto query = answer.forwarded ? write_packet(*answer.forwarded, sender_.next_buffer()) : std::nullopt) {
    sender_.add(*query, answer.forwarded->to.address);
    shared_.forwarded.Increment();
  }
  return Fate::drop;
}

void QueueWorker::note(PassReason reason, Bytes packet) {
  if (reason == PassReason::over_rate_limit) {
    shared_.limit_log.warning("{} asks faster than --rate-limit allows", parse_ip(packet)->source);
  } else if (reason == PassReason::not_a_client) {
    shared_.stranger_log.warning("not answering {}; if it is yours, add it to --clients", parse_ip(packet)->source);
  }
}

Fate QueueWorker::unanswered(int code, const Rules& rules) {
  shared_.send_failures.warning(
      "cannot send an answer, so its query {}: {}", rules.is_edge ? "is dropped" : "passes on",
      code == EPERM ? "the OUTPUT chain refuses it; allow UDP from port 3130" : errno_text(code));
  if (rules.is_edge) {
    shared_.dropped.Increment();
    return Fate::drop;
  }
  shared_.passed.count(PassReason::reply_failed);
  return Fate::accept;
}

}  // namespace translucent::agent
