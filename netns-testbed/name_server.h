// The testbed's DNS server. It serves the names that a topology rotates, and a test may script all others.
#pragma once

#include <mutex>
#include <thread>

#include "netns-testbed/sockets.h"
#include "netns-testbed/topology.h"

namespace translucent::testbed {

class Testbed;

struct DnsQuestion {
  std::string name;  ///< In lower case.
  bool wants_ipv6 = false;
  std::size_t end = 0;  ///< Where the answers begin in a reply.

  /// Nothing unless the message has one question, for an A or AAAA record.
  static std::optional<DnsQuestion> parse(Bytes message);
};

class NameServer {
 public:
  static constexpr std::uint32_t rotating_ttl = 2;

  struct Answer {
    enum class Kind { records, failure, silence, no_such_name };

    Kind kind = Kind::records;
    std::vector<IpAddress> addresses;
    std::uint32_t ttl = 3600;
    /// If given, the addresses are behind a CNAME with this TTL.
    std::optional<std::uint32_t> alias_ttl;
  };

  /// On port 53 of the node. In a topology with no `nameserver`, each node's programs ask their own loopback.
  NameServer(const Testbed& net, std::string_view node);

  /// For every name that does not rotate. Until then, a topology's `nameserver` knows none, and any other is silent.
  void answer(Answer for_ipv4, Answer for_ipv6);
  /// While it is silent, it takes every question and answers none.
  void set_silent(bool is_silent);

 private:
  /// The addresses of one name in one family.
  struct Pool {
    Words names;
    std::vector<IpAddress> addresses;
    std::size_t turn = 0;
  };

  void serve(const std::stop_token& stop);
  Answer answer_to(const DnsQuestion& question);

  UdpSocket socket_;
  std::mutex mutex_;
  std::vector<Pool> pools_;
  std::array<Answer, 2> answers_{{{Answer::Kind::silence}, {Answer::Kind::silence}}};
  bool is_silent_ = false;
  std::jthread thread_;
};

}  // namespace translucent::testbed
