#pragma once

#include <map>

#include "cache/icp_answer.h"
#include "cache/net/socket.h"
#include "cache/worker.h"
#include "icp/message.h"

namespace translucent::cache {

/// Serves the ICP port, and hands the replies to this cache's own queries to the `IcpClient`.
/// No datagram ever starts an HTTP fetch: at most it starts a name look-up and a discovery.
class IcpResponder {
 public:
  IcpResponder(Worker& worker, std::vector<Descriptor> sockets);

 private:
  struct ReturnPath;

  Task<> serve(Socket socket);
  bool receive_one(const Socket& socket);
  void take_question(IcpQuestion question, ReturnPath& path);
  Task<> look_up_and_answer(IcpQuestion question, http::Url url, ReturnPath path);
  Task<icp::Reply> ask_store(const IcpQuestion& question, const http::Url& url, bool may_wait);
  Task<icp::Reply> ask_squid(const IcpQuestion& question, bool may_wait);
  Task<> answer_probe_for_squid(IcpQuestion question, ReturnPath path);
  void send(const icp::Reply& reply, ReturnPath& path);

  Worker& worker_;
  std::map<icp::Opcode, Counter*> replies_;
  Counter& ignored_;
  Counter& probes_;
  std::vector<std::uint8_t> inbox_;
  std::vector<std::uint8_t> outbox_;
  log::Throttle squid_log_;
  unsigned under_way_ = 0;
  LruMap<IpAddress, unsigned> denials_{1024};
};

}  // namespace translucent::cache
