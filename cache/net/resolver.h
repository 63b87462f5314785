#pragma once

#include <map>
#include <string>
#include <vector>

#include "cache/net/socket.h"
#include "cache/wake.h"
#include "common/lru_map.h"

struct ares_channeldata;
struct ares_addrinfo;

namespace translucent::cache {

/// Never empty, and IPv4 first.
using Addresses = std::vector<IpAddress>;

/// One worker's name look-ups, through c-ares: /etc/hosts, then DNS. Answers are kept for their TTL, and tasks that
/// want the same name share one look-up.
class Resolver {
 public:
  explicit Resolver(const Executor& executor);
  ~Resolver();

  Task<Result<Addresses>> resolve(std::string host);

 private:
  struct Lookup {
    Resolver* resolver;
    std::string host;
    std::optional<Result<Addresses>> result;
    WaitList waiting;
  };

  struct Remembered {
    Addresses addresses;
    Instant expires;
  };

  /// A socket of c-ares's, and what c-ares wants to hear about it.
  struct Watch {
    Socket socket;
    int number;
    std::array<bool, 2> wanted{};
    std::array<bool, 2> watched{};
  };

  void finish(Lookup& lookup, int status, const ares_addrinfo* answer);
  void on_socket_state(int number, bool read, bool write);
  Task<> watch(std::shared_ptr<Watch> watch, Readiness readiness);
  void schedule_timeouts();

  Executor executor_;
  Timer timer_;
  LruMap<std::string, Remembered> remembered_{4096};
  std::map<std::string, std::shared_ptr<Lookup>> lookups_;
  std::map<int, std::shared_ptr<Watch>> watches_;
  ares_channeldata* channel_ = nullptr;
};

}  // namespace translucent::cache
