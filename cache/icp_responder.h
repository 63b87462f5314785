#pragma once

#include <map>

#include "cache/net/socket.h"
#include "cache/worker.h"
#include "icp/message.h"

namespace translucent::cache {

/// Serves the ICP port. No datagram ever starts an HTTP fetch: at most it starts a name look-up and a discovery.
class IcpResponder {
 public:
  IcpResponder(Worker& worker, std::vector<Descriptor> sockets);

 private:
  Task<> serve(Socket socket);
  bool serve_one(const Socket& socket);
  Task<> expect(http::Url url, unsigned intercepts);

  Worker& worker_;
  std::map<icp::Opcode, Counter*> replies_;
  Counter& ignored_;
  std::vector<std::uint8_t> inbox_;
  std::vector<std::uint8_t> outbox_;
  unsigned expecting_ = 0;
};

}  // namespace translucent::cache
