#include "cache/peering/icp_responder.h"

#include <netinet/in.h>

#include <bit>

#include "cache/client/url_rules.h"
#include "cache/fetch/look_up.h"
#include "cache/routing/mesh/mesh.h"
#include "cache/routing/preview.h"
#include "common/net/interfaces.h"
#include "common/net/socket_buffers.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::cache {
namespace {

constexpr int datagrams_per_turn = 64;
/// Queries that wait for the disk or for a name. More are answered from memory alone.
constexpr unsigned max_under_way = 256;
/// Well within the time for which a client waits.
constexpr Duration time_for_disk = 20ms;
constexpr Duration time_for_squid = 250ms;
constexpr Duration time_for_name = 1s;
/// Within the time for which another cache waits for the reply.
constexpr Duration time_for_own_members = 250ms;
/// Within IPv6's smallest MTU.
constexpr std::size_t largest_whole_datagram = 1232;
/// Of a reply but for its URL, with every other extension.
constexpr std::size_t size_without_members = 108;
/// RFC 2187 section 5.2.2: a client that goes on regardless gets silence.
constexpr unsigned max_denials = 128;

/// Reads which of this host's addresses was asked, and turns the same control message into one that makes the reply
/// leave from it. The client matches on that address, and it may be a cluster's.
IpAddress reply_from_asked_address(msghdr& message) {
  cmsghdr* control = CMSG_FIRSTHDR(&message);
  if (control == nullptr) return {};
  if (control->cmsg_level == IPPROTO_IP) {
    auto& info = *reinterpret_cast<in_pktinfo*>(CMSG_DATA(control));
    info.ipi_ifindex = 0;
    return IpAddress{std::bit_cast<IpAddress::V4>(info.ipi_spec_dst)};
  }
  auto& info = *reinterpret_cast<in6_pktinfo*>(CMSG_DATA(control));
  info.ipi6_ifindex = 0;
  if (IN6_IS_ADDR_MULTICAST(&info.ipi6_addr)) info.ipi6_addr = {};
  return IpAddress{std::bit_cast<IpAddress::V6>(info.ipi6_addr)};
}

/// On every interface that takes it.
void join_group(const Socket& socket, const IpAddress& group, unsigned hops) {
  const int level = group.is_v4() ? int{IPPROTO_IP} : int{IPPROTO_IPV6};
  socket.set_option(level, group.is_v4() ? IP_MULTICAST_TTL : IPV6_MULTICAST_HOPS, static_cast<int>(hops));
  const SocketAddress address{{group, 0}};
  group_req request{};
  std::memcpy(&request.gr_group, address.get(), address.size());
  for (const InterfaceAddress& own : interface_addresses()) {
    request.gr_interface = own.interface_index;
    setsockopt(socket.descriptor(), level, MCAST_JOIN_GROUP, &request, sizeof request);
  }
}

}  // namespace

/// All that it takes to send the reply to one datagram.
struct IcpResponder::ReturnPath {
  int socket = -1;
  sockaddr_storage requester{};
  socklen_t requester_size = sizeof requester;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control{};
  std::size_t control_size = control.size();

  msghdr around(iovec& payload) { return {&requester, requester_size, &payload, 1, control.data(), control_size}; }
};

IcpResponder::IcpResponder(const Executor& executor, const IcpSettings& settings, Store& store, const Router& router,
                           Resolver& resolver, IcpClient& icp_client, CacheLoad& load, Metrics& metrics,
                           std::vector<Descriptor> sockets)
    : executor_{executor},
      settings_{settings},
      store_{store},
      router_{router},
      resolver_{resolver},
      icp_client_{icp_client},
      load_{load},
      ignored_{metrics.counter("cache_icp_ignored_total", "Datagrams on the ICP port that were no query.")},
      probes_{metrics.counter("cache_icp_probes_total", "Routers' probes that were answered.")},
      inbox_(icp::max_message_size + 1),
      outbox_(icp::max_message_size) {
  using icp::Opcode;
  for (const Opcode opcode : {Opcode::hit, Opcode::miss, Opcode::error, Opcode::miss_no_fetch, Opcode::denied}) {
    replies_[opcode] = &metrics.counter("cache_icp_replies_total", "ICP replies sent.", "opcode", name_of(opcode));
  }
  for (Descriptor& descriptor : sockets) {
    Socket socket{executor, std::move(descriptor)};
    if (socket.local().address.is_v4()) {
      socket.set_option(IPPROTO_IP, IP_PKTINFO, 1);
    } else {
      socket.set_option(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    }
    const bool is_v4 = socket.local().address.is_v4();
    const auto& group = settings.ports.icp_group;
    if (group && group->address.is_v4() == is_v4) {
      join_group(socket, group->address, settings.ports.icp_group_hops);
    }
    enlarge_buffers(socket.descriptor());
    icp_client.send_through(socket.descriptor(), is_v4);
    spawn(executor, serve(std::move(socket)));
  }
}

Task<> IcpResponder::serve(Socket socket) {
  for (;;) {
    if (const ErrorCode failure = co_await socket.wait(Readiness::readable)) co_return;
    for (int count = 0; count < datagrams_per_turn && receive_one(socket);) ++count;
  }
}

bool IcpResponder::receive_one(const Socket& socket) {
  ReturnPath path{socket.descriptor()};
  iovec payload{inbox_.data(), inbox_.size()};
  msghdr envelope = path.around(payload);
  const ssize_t size = recvmsg(socket.descriptor(), &envelope, 0);
  if (size < 0) return false;
  path.requester_size = envelope.msg_namelen;
  path.control_size = envelope.msg_controllen;

  const auto message = icp::parse(Bytes{inbox_}.first(static_cast<std::size_t>(size)));
  const Endpoint source = Endpoint::from(reinterpret_cast<sockaddr&>(path.requester));
  if (auto query =
          message ? IcpQuery::of(*message, source.address, reply_from_asked_address(envelope)) : std::nullopt) {
    take_query(std::move(*query), path);
  } else if (!message || !icp_client_.deliver(source, *message)) {
    ignored_.add();
  }
  return true;
}

void IcpResponder::take_query(IcpQuery query, ReturnPath& path) {
  if (query.is_probe()) {
    probes_.add();
    if (settings_.sidecar_of) {
      return spawn(executor_, answer_probe_for_squid(std::move(query), path));
    }
    icp::Reply reply = answer_probe(query, settings_, is_stopping_, load_.now());
    if (query.asks_identity) {
      reply.extensions.identity = router_.mesh().identity_at(query.asked);
      const bool is_stranger = !settings_.client.clients.admits(query.requester) &&
                               !any_contains(settings_.routing.discovery.trusted, query.requester);
      if (is_stranger) reply.extensions.identity->other_address = {};
      if (!is_stranger) router_.mesh().note_probe(query.requester, query.list_version);
    }
    return send(reply, path);
  }
  auto url = check_query(query, settings_, is_stopping_);
  if (url) return spawn(executor_, look_up_and_answer(std::move(query), std::move(*url), path));

  const bool is_denied = !query.is_discovery && !settings_.client.clients.admits(query.requester);
  if (is_denied && denials_[query.requester] == max_denials) return ignored_.add();
  if (is_denied) ++denials_[query.requester];
  send(query.reply(url.error()), path);
}

Task<icp::Reply> IcpResponder::ask_store(const IcpQuery& query, const http::Url& url, bool may_wait) {
  // A query names no variant.
  const LookUpOptions options{.need = LookUpDepth::any_head,
                              .is_use = false,
                              .longest_wait = may_wait ? time_for_disk : 0s,
                              .reach = Reach::this_cache};
  const auto waiter = Waiter::make(executor_);
  const std::string key = public_key_of(url, settings_.client);
  LookUp found = co_await look_up(store_, key, waiter, options);
  if (!found.object && Digest::parse(key))
    found = co_await look_up(store_, plain_key_of(url, settings_.client), waiter, options);
  co_return answer(query, found.object.head.get(), settings_, WallClock::now());
}

Task<icp::Reply> IcpResponder::ask_squid(const IcpQuery& query, bool may_wait) {
  const Peer squid = settings_.sidecar_of.value();
  if (!may_wait) co_return query.reply(icp::Opcode::miss_no_fetch);
  const auto addresses = co_await resolver_.resolve(squid.http.host, Clock::now() + time_for_squid);
  if (!addresses) co_return query.reply(icp::Opcode::miss_no_fetch);

  const auto waiter = Waiter::make(executor_);
  IcpClient::Query to_squid{icp_client_, query.url, waiter};
  if (to_squid.send({addresses->front(), squid.icp_port})) co_await waiter->wait(Clock::now() + time_for_squid);
  const auto heard = to_squid.take();
  if (heard.empty() || heard.front().opcode == icp::Opcode::denied) {
    squid_log_.warning("Squid {} ICP on port {}; check its icp_port and icp_access",
                       heard.empty() ? "does not answer" : "denies", squid.icp_port);
  }
  co_return answer_for_squid(query, heard.empty() ? std::nullopt : std::optional{heard.front().opcode},
                             {addresses->front(), squid.http.port});
}

// A sidecar is only as well as its Squid.
Task<> IcpResponder::answer_probe_for_squid(IcpQuery query, ReturnPath path) {
  const icp::Reply squids = co_await ask_squid(query, ++under_way_ <= max_under_way);
  --under_way_;
  const bool declines = is_stopping_ || squids.opcode != icp::Opcode::miss;
  send(answer_probe(query, settings_, declines, load_.now()), path);
}

Task<> IcpResponder::look_up_and_answer(IcpQuery query, http::Url url, ReturnPath path) {
  const bool may_wait = ++under_way_ <= max_under_way;
  icp::Reply reply;
  if (query.is_discovery && settings_.sidecar_of) {
    reply = co_await ask_squid(query, may_wait);
  } else {
    reply = co_await ask_store(query, url, may_wait);
  }
  std::string members;
  if (query.is_discovery && may_wait && !settings_.sidecar_of) co_await add_members(reply, url, members);
  if (query.is_trace && may_wait) {
    const RoutePreview ahead = co_await preview_routes(router_, resolver_, url, public_key_of(url, settings_.client),
                                                       query.header.option_data);
    reply.extensions.onward = ahead.onward;
    reply.extensions.key_lack = ahead.key_lack;
  }
  send(reply, path);

  // After an opcode 13 that misses, an HTTP request for the URL is about to come.
  const unsigned intercepts = query.header.option_data;
  const bool goes_on = router_.settings().discovery.enabled && intercepts < router_.settings().discovery.max_intercepts;
  if (query.is_discovery && reply.opcode == icp::Opcode::miss && goes_on && may_wait) {
    const auto addresses = co_await resolver_.resolve(url.host, Clock::now() + time_for_name);
    if (addresses) {
      for (const auto& method : router_.methods()) method->prepare_route({url, *addresses, intercepts});
    }
  }
  --under_way_;
}

Task<> IcpResponder::add_members(icp::Reply& reply, const http::Url& url, std::string& items) {
  Mesh& mesh = router_.mesh();
  if (!mesh.is_joined()) co_return;
  const std::string key = public_key_of(url, settings_.client);
  const Miss miss{.url = url, .key = key};
  const Placement placement = co_await mesh.place(miss, time_for_own_members);
  if (placement.is_unknown) reply.extensions.lifetime = 1s;
  Members members = placement.candidates();
  if (members.size() > icp::max_members) members.resize(icp::max_members);
  const std::size_t size = size_without_members + reply.url.size() + members.size() * icp::member_item_size;
  if (!placement.self || placement.members.size() < 2 || size > largest_whole_datagram) co_return;
  reply.extensions.members = items = icp::encode_members(members);
  if (settings_.routing.keyring()) reply.extensions.signature.emplace();
}

void IcpResponder::send(const icp::Reply& reply, ReturnPath& path) {
  const auto datagram = icp::encode(reply, outbox_);
  if (!datagram) return;
  if (const auto& keyring = settings_.routing.keyring(); keyring && reply.extensions.signature)
    keyring->sign(*datagram);
  if (!reply.extensions.load) replies_.at(reply.opcode)->add();
  iovec payload{datagram->data(), datagram->size()};
  const msghdr envelope = path.around(payload);
  sendmsg(path.socket, &envelope, 0);
}

}  // namespace translucent::cache
