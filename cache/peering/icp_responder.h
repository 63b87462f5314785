// The sockets and tasks around icp_answer.h. It runs on the first worker. Each query is a task of its own, since it may
// wait for the disk, for a name or for a Squid.
#pragma once

#include <map>

#include "cache/net/resolver.h"
#include "cache/net/socket.h"
#include "cache/peering/icp_answer.h"
#include "cache/routing/icp_client.h"
#include "cache/routing/router.h"
#include "cache/store/store.h"
#include "common/daemon/log.h"
#include "icp/message.h"

namespace translucent::cache {

/// Serves the ICP port, and hands the replies to this cache's own queries to the `IcpClient`.
/// No datagram ever starts an HTTP fetch: at most it starts a name look-up, a discovery and a request for the members.
class IcpResponder {
 public:
  IcpResponder(const Executor& executor, const IcpSettings& settings, Store& store, const Router& router,
               Resolver& resolver, IcpClient& icp_client, CacheLoad& load, Metrics& metrics,
               std::vector<Descriptor> sockets);

  /// From now on it tells other caches and routers to go elsewhere.
  void stop() { is_stopping_ = true; }

 private:
  struct ReturnPath;

  Task<> serve(Socket socket);
  bool receive_one(const Socket& socket);
  void take_query(IcpQuery query, ReturnPath& path);
  Task<> look_up_and_answer(IcpQuery query, http::Url url, ReturnPath path);
  Task<icp::Reply> ask_store(const IcpQuery& query, const http::Url& url, bool may_wait);
  Task<icp::Reply> ask_squid(const IcpQuery& query, bool may_wait);
  Task<> answer_probe_for_squid(IcpQuery query, ReturnPath path);
  /// They point into `items`.
  Task<> add_members(icp::Reply& reply, const http::Url& url, std::string& items);
  void send(const icp::Reply& reply, ReturnPath& path);

  Executor executor_;
  IcpSettings settings_;
  Store& store_;
  const Router& router_;
  Resolver& resolver_;
  IcpClient& icp_client_;
  CacheLoad& load_;
  bool is_stopping_ = false;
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
