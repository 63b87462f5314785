#include "cache/icp_responder.h"

#include <netinet/in.h>

#include <bit>

#include "cache/routing/forecast.h"
#include "common/interfaces.h"
#include "common/socket_buffers.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::cache {
namespace {

constexpr int datagrams_per_turn = 64;
/// Questions that wait for the disk or for a name. More are answered from memory alone.
constexpr unsigned max_under_way = 256;
/// Well within the time for which an asker waits.
constexpr Duration time_for_disk = 20ms;
constexpr Duration time_for_squid = 250ms;
constexpr Duration time_for_name = 1s;
/// RFC 2187 section 5.2.2: an asker that goes on regardless gets silence.
constexpr unsigned max_denials = 128;

/// Reads which of this host's addresses was asked, and turns the same control message into one that makes the reply
/// leave from it. The asker matches on that address, and it may be a cluster's.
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
  sockaddr_storage asker{};
  socklen_t asker_size = sizeof asker;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control{};
  std::size_t control_size = control.size();

  msghdr around(iovec& payload) { return {&asker, asker_size, &payload, 1, control.data(), control_size}; }
};

IcpResponder::IcpResponder(Worker& worker, std::vector<Descriptor> sockets)
    : worker_{worker},
      ignored_{
          worker.shared.metrics.counter("cache_icp_ignored_total", "Datagrams on the ICP port that were no query.")},
      probes_{worker.shared.metrics.counter("cache_icp_probes_total", "Routers' probes that were answered.")},
      inbox_(icp::max_message_size + 1),
      outbox_(icp::max_message_size) {
  using icp::Opcode;
  for (const Opcode opcode : {Opcode::hit, Opcode::miss, Opcode::error, Opcode::miss_no_fetch, Opcode::denied}) {
    replies_[opcode] =
        &worker.shared.metrics.counter("cache_icp_replies_total", "ICP replies sent.", "opcode", name_of(opcode));
  }
  for (Descriptor& descriptor : sockets) {
    Socket socket{worker.executor, std::move(descriptor)};
    if (socket.local().address.is_v4()) {
      socket.set_option(IPPROTO_IP, IP_PKTINFO, 1);
    } else {
      socket.set_option(IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    }
    const bool is_v4 = socket.local().address.is_v4();
    const auto& group = worker.config.fixed.icp_group;
    if (group && group->address.is_v4() == is_v4) {
      join_group(socket, group->address, worker.config.fixed.icp_group_hops);
    }
    enlarge_buffers(socket.descriptor());
    worker.shared.icp_client.send_through(socket.descriptor(), is_v4);
    spawn(worker.executor, serve(std::move(socket)));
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
  path.asker_size = envelope.msg_namelen;
  path.control_size = envelope.msg_controllen;

  const auto message = icp::parse(Bytes{inbox_}.first(static_cast<std::size_t>(size)));
  const Endpoint source = Endpoint::from(reinterpret_cast<sockaddr&>(path.asker));
  if (auto question =
          message ? IcpQuestion::of(*message, source.address, reply_from_asked_address(envelope)) : std::nullopt) {
    take_question(std::move(*question), path);
  } else if (!message || !worker_.shared.icp_client.deliver(source, *message)) {
    ignored_.Increment();
  }
  return true;
}

void IcpResponder::take_question(IcpQuestion question, ReturnPath& path) {
  if (question.is_probe()) {
    probes_.Increment();
    if (worker_.config.fixed.sidecar_of) {
      return spawn(worker_.executor, answer_probe_for_squid(std::move(question), path));
    }
    return send(answer_probe(question, worker_.config, worker_.is_stopping, worker_.load()), path);
  }
  auto url = screen(question, worker_.config, worker_.is_stopping);
  if (url) return spawn(worker_.executor, look_up_and_answer(std::move(question), std::move(*url), path));

  const bool is_stranger = !question.is_discovery && !worker_.config.clients.admits(question.asker);
  if (is_stranger && denials_[question.asker] == max_denials) return ignored_.Increment();
  if (is_stranger) ++denials_[question.asker];
  send(question.reply(url.error()), path);
}

Task<icp::Reply> IcpResponder::ask_store(const IcpQuestion& question, const http::Url& url, bool may_wait) {
  Store& store = worker_.shared.store;
  // A query names no variant.
  std::shared_ptr<const Head> stored = store.peek_any(url.to_string());
  if (!stored && may_wait && store.disk() != nullptr) {
    const auto waiter = Waiter::make(worker_.executor);
    const auto later = store.find_on_disk(url.to_string(), {}, Need::any_head, waiter);
    const Found* found = co_await waiter->wait_for(*later, Clock::now() + time_for_disk);
    if (found != nullptr) stored = found->object.head;
  }
  co_return answer(question, stored.get(), worker_.config, WallClock::now());
}

Task<icp::Reply> IcpResponder::ask_squid(const IcpQuestion& question, bool may_wait) {
  const Peer squid = worker_.config.fixed.sidecar_of.value();
  if (!may_wait) co_return question.reply(icp::Opcode::miss_no_fetch);
  const auto addresses = co_await worker_.resolver.resolve(squid.http.host, Clock::now() + time_for_squid);
  if (!addresses) co_return question.reply(icp::Opcode::miss_no_fetch);

  const auto waiter = Waiter::make(worker_.executor);
  IcpClient::Inquiry inquiry{worker_.shared.icp_client, question.url, waiter};
  if (inquiry.send({addresses->front(), squid.icp_port})) co_await waiter->wait(Clock::now() + time_for_squid);
  const auto heard = inquiry.take();
  if (heard.empty() || heard.front().opcode == icp::Opcode::denied) {
    squid_log_.warning("Squid {} ICP on port {}; check its icp_port and icp_access",
                       heard.empty() ? "does not answer" : "denies", squid.icp_port);
  }
  co_return answer_for_squid(question, heard.empty() ? std::nullopt : std::optional{heard.front().opcode},
                             {addresses->front(), squid.http.port});
}

// A sidecar is only as well as its Squid.
Task<> IcpResponder::answer_probe_for_squid(IcpQuestion question, ReturnPath path) {
  const icp::Reply squids = co_await ask_squid(question, ++under_way_ <= max_under_way);
  --under_way_;
  const bool declines = worker_.is_stopping || squids.opcode != icp::Opcode::miss;
  send(answer_probe(question, worker_.config, declines, worker_.load()), path);
}

Task<> IcpResponder::look_up_and_answer(IcpQuestion question, http::Url url, ReturnPath path) {
  const bool may_wait = ++under_way_ <= max_under_way;
  icp::Reply reply;
  if (question.is_discovery && worker_.config.fixed.sidecar_of) {
    reply = co_await ask_squid(question, may_wait);
  } else {
    reply = co_await ask_store(question, url, may_wait);
  }
  if (question.is_trace && may_wait) {
    const Forecast ahead = co_await forecast(worker_, url, question.header.option_data);
    reply.extensions.onward = ahead.onward;
  }
  send(reply, path);

  // After an opcode 13 that misses, an HTTP request for the URL is about to come.
  const unsigned intercepts = question.header.option_data;
  const bool goes_on = worker_.config.discovery.enabled && intercepts < worker_.config.discovery.max_intercepts;
  if (question.is_discovery && reply.opcode == icp::Opcode::miss && goes_on && may_wait) {
    const auto addresses = co_await worker_.resolver.resolve(url.host, Clock::now() + time_for_name);
    if (addresses) {
      for (const auto& method : worker_.routing) method->expect({url, *addresses, intercepts});
    }
  }
  --under_way_;
}

void IcpResponder::send(const icp::Reply& reply, ReturnPath& path) {
  const auto datagram = icp::encode(reply, outbox_);
  if (!datagram) return;
  if (!reply.extensions.load) replies_.at(reply.opcode)->Increment();
  iovec payload{datagram->data(), datagram->size()};
  const msghdr envelope = path.around(payload);
  sendmsg(path.socket, &envelope, 0);
}

}  // namespace translucent::cache
