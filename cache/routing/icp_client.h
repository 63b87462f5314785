// Ordinary ICP queries to peers (RFC 2187). They leave from this cache's own ICP port with no sender address, as
// Squid's do, which is how agents know to let them pass. So the replies come to whoever serves that port, and are
// handed over here.
#pragma once

#include <mutex>
#include <unordered_map>

#include "cache/sync/wake.h"
#include "common/address.h"
#include "common/clock.h"
#include "icp/message.h"

namespace translucent::cache {

/// Safe on any thread.
class IcpClient {
 public:
  static constexpr std::size_t max_queries = 4096;

  struct PeerReply {
    Endpoint source;
    icp::Opcode opcode;
    Duration round_trip;
  };

  /// One question about one URL, to any number of peers.
  class Query {
   public:
    Query(IcpClient& client, std::string url, Waker waker);
    Query(const Query&) = delete;
    ~Query();

    /// False if it could not be sent. `opcode` is a query or an echo. A group is reached from the address `from`.
    bool send(const Endpoint& to, icp::Opcode opcode = icp::Opcode::query,
              const std::optional<IpAddress>& from = {}) const;
    /// The replies since the last call.
    std::vector<PeerReply> take();

   private:
    friend class IcpClient;

    IcpClient& client_;
    const std::string url_;
    const Waker waker_;
    const Instant start_ = Clock::now();
    std::uint32_t number_ = 0;  ///< 0 if there are too many queries.
    std::vector<PeerReply> replies_;
  };

  /// Before any thread starts. The first socket of each family is used.
  void send_through(int socket, bool is_v4);

  /// False if no query is waiting for it.
  bool deliver(const Endpoint& source, const icp::Message& message);

 private:
  std::array<int, 2> sockets_{-1, -1};
  std::mutex mutex_;
  std::unordered_map<std::uint32_t, Query*> queries_;
};

}  // namespace translucent::cache
