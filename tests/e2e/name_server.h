#pragma once

#include <mutex>
#include <thread>

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// A scripted DNS server on a node's loopback, which is where the node's programs ask.
class NameServer {
 public:
  struct Answer {
    enum class Kind { records, failure, silence };

    Kind kind = Kind::records;
    std::vector<IpAddress> addresses;
    std::uint32_t ttl = 3600;
    /// If given, the addresses are behind a CNAME with this TTL.
    std::optional<std::uint32_t> alias_ttl;
  };

  NameServer(const Testbed& net, std::string_view node);

  /// For every name. Until then it is silent.
  void answer(Answer for_ipv4, Answer for_ipv6);

 private:
  void serve(const std::stop_token& stop);

  UdpSocket socket_;
  std::mutex mutex_;
  std::array<Answer, 2> answers_{{{Answer::Kind::silence}, {Answer::Kind::silence}}};
  std::jthread thread_;
};

}  // namespace translucent::testbed
