// translucent-agent: tells caches, whose queries this router forwards, about the caches beside it.
//
// A firewall rule puts forwarded ICP into a netfilter queue. One thread takes a batch of packets, decides on each
// (decide.h), sends the answers, and only then gives the verdicts, so a query whose answer could not be sent travels
// on. Nothing is kept from one packet to the next but whose turn it is. Without the agent, the rule passes everything.
#pragma once

#include <functional>
#include <mutex>

#include "common/log.h"
#include "common/metrics.h"
#include "common/signals.h"
#include "router-agent/config.h"
#include "router-agent/decide.h"
#include "router-agent/packet_queue.h"
#include "router-agent/reply_sender.h"
#include "router-agent/router_addresses.h"

namespace translucent::agent {

class Agent {
 public:
  explicit Agent(Config config);

  /// Returns on SIGTERM.
  void run(const std::function<Result<Config>()>& load_config);

 private:
  void serve_batch();
  Fate prepare_answer(const QueuedPacket& packet, Instant now);
  Fate pass_unanswered(int code);
  void reload(Result<Config> config);
  std::string status() const;

  Signals signals_;
  Config config_;
  mutable std::mutex config_mutex_;  ///< For the admin thread, which reads `config_` while a reload may write it.
  CacheDatabase database_;

  Metrics metrics_;
  Counter& answered_;
  CounterSet<PassReason::reply_failed> passed_;
  Counter& failed_reloads_;
  log::Throttle send_failures_;

  PacketQueue queue_;
  ReplySender sender_;
  RouterAddresses addresses_;
  std::vector<PacketFate> fates_;
};

}  // namespace translucent::agent
