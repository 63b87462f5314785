#pragma once

#include <map>

#include "cache/icp_answer.h"
#include "cache/net/socket.h"
#include "cache/worker.h"
#include "icp/message.h"

namespace translucent::cache {

/// Serves the ICP port. No datagram ever starts an HTTP fetch: at most it starts a name look-up and a discovery.
class IcpResponder {
 public:
  IcpResponder(Worker& worker, std::vector<Descriptor> sockets);

 private:
  struct ReturnPath;

  Task<> serve(Socket socket);
  bool receive_one(const Socket& socket);
  Task<> look_up_and_answer(IcpQuestion question, http::Url url, ReturnPath path);
  void send(const icp::Reply& reply, ReturnPath& path);

  Worker& worker_;
  std::map<icp::Opcode, Counter*> replies_;
  Counter& ignored_;
  Counter& probes_;
  std::vector<std::uint8_t> inbox_;
  std::vector<std::uint8_t> outbox_;
  unsigned under_way_ = 0;
};

}  // namespace translucent::cache
