#include "router-agent/queue_worker.h"

#include "common/error.h"

namespace translucent::agent {
namespace {

std::string cause_of(int code) {
  if (code == EBADF) return "it has no route, and the agent may not open a packet socket";
  return code == EPERM ? "the OUTPUT chain or an IPsec policy refuses it; allow UDP from port 3130" : errno_text(code);
}

}  // namespace

Shared::Shared(Metrics& metrics)
    : answered{metrics.counter("agent_answered_total", "Queries answered with a next hop.")},
      answered_none{metrics.counter("agent_answered_none_total", "Queries answered with 'no cache ahead'.")},
      answered_members{metrics.counter("agent_answered_members_total", "Lists of members given to its own caches.")},
      answered_in_kernel{metrics.counter("agent_fast_path_answered_total", "Answers of either kind by the kernel.")},
      forwarded{metrics.counter("agent_forwarded_total", "Queries also sent on to the cache that was named.")},
      passed{metrics, "agent_passed_total", "Packets passed on untouched.", "reason"},
      dropped{metrics.counter("agent_dropped_total", "Queries that were neither answered nor let go on.")} {}

Shared::Snapshot Shared::snapshot() const {
  const std::scoped_lock lock{mutex_};
  return snapshot_;
}

void Shared::publish(Snapshot snapshot) {
  const std::scoped_lock lock{mutex_};
  std::swap(snapshot_, snapshot);  // The old ones are freed after the lock is.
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
  const auto [rules, rotation] = shared_.snapshot();
  const Instant now = Clock::now();
  verdicts_.clear();
  pending_.clear();
  for (const QueuedPacket& packet : packets) {
    const Context context{*rules,
                          *rotation,
                          selector_,
                          shared_.limiter,
                          addresses_.address_on(packet.ingress.interface, now),
                          now,
                          is_local(packet, now),
                          packet.ingress.is_bridged};
    const QueueVerdict decision = prepare(packet, context);
    verdicts_.push_back({packet.id, decision});
  }

  const std::span<const int> outcomes = sender_.send();
  for (const auto& [packet, place, named, counter] : pending_) {
    if (outcomes[place] != 0) {
      verdicts_[packet].decision = unanswered(cause_of(outcomes[place]), *rules);
      continue;
    }
    counter->add();
    if (named != nullptr) rotation->count_answer(*named);
  }
  queue_.send_verdicts(verdicts_);
}

QueueVerdict QueueWorker::prepare(const QueuedPacket& packet, const Context& context) {
  const Verdict verdict = decide(packet.bytes, context);
  if (const auto* pass = std::get_if<Pass>(&verdict)) {
    if (loops_.is_looping(packet.bytes, context.now)) {
      shared_.loop_log.warning("a query that was passed on keeps coming back, and is dropped; see --pass-dscp");
      shared_.dropped.add();
      return QueueVerdict::drop;
    }
    note(pass->reason, packet.bytes);
    shared_.passed.count(pass->reason);
    return QueueVerdict::accept;
  }
  if (const auto* drop = std::get_if<Drop>(&verdict)) {
    note(drop->reason, packet.bytes);
    shared_.dropped.add();
    return QueueVerdict::drop;
  }

  return prepare_answer(std::get<Answer>(verdict), packet.ingress, context);
}

QueueVerdict QueueWorker::prepare_answer(const Answer& answer, const Ingress& ingress, const Context& context) {
  const Rules& rules = context.rules;
  const IpAddress& origin = answer.from.address;
  const ReturnRoute way = return_routes_.find(origin, answer.to.address, ingress, context.is_local, context.now);
  const auto path = choose_path(answer.from, answer.to, ingress, way, rules.ipsec);
  if (!path) return unanswered(path.error(), rules);
  const auto reply = write_packet(answer, rules.keyring, sender_.next_buffer());
  if (!reply) return unanswered(errno_text(EMSGSIZE), rules);
  Counter& unnamed = answer.message.extensions.list_version ? shared_.answered_members : shared_.answered_none;
  pending_.push_back({verdicts_.size(), sender_.add(*reply, origin, answer.to.address, *path), answer.named,
                      answer.named != nullptr ? &shared_.answered : &unnamed});
  if (!answer.forwarded) return QueueVerdict::drop;

  const auto& [from, to, message] = *answer.forwarded;
  const auto onward = choose_path(from, to, {.interface = rules.vrf_index}, ReturnRoute::route, rules.ipsec);
  if (const auto query = onward ? write_packet(*answer.forwarded, sender_.next_buffer()) : std::nullopt) {
    sender_.add(*query, from.address, to.address, *onward);
    shared_.forwarded.add();
  }
  return QueueVerdict::drop;
}

bool QueueWorker::is_local(const QueuedPacket& packet, Instant now) {
  const auto ip = packet.ingress.interface == 0 ? parse_ip(packet.bytes) : std::nullopt;
  return ip && addresses_.has(ip->source, now);
}

void QueueWorker::note(PassReason reason, Bytes packet) {
  if (reason == PassReason::over_rate_limit) {
    shared_.limit_log.warning("{} asks faster than --rate-limit allows", parse_ip(packet)->source);
  } else if (reason == PassReason::not_a_client) {
    shared_.stranger_log.warning("not answering {}; if it is yours, add it to --clients", parse_ip(packet)->source);
  }
}

QueueVerdict QueueWorker::unanswered(std::string_view cause, const Rules& rules) {
  shared_.send_failures.warning("cannot send an answer, so its query {}: {}",
                                rules.is_edge ? "is dropped" : "passes on", cause);
  if (rules.is_edge) {
    shared_.dropped.add();
    return QueueVerdict::drop;
  }
  shared_.passed.count(PassReason::reply_failed);
  return QueueVerdict::accept;
}

}  // namespace translucent::agent
