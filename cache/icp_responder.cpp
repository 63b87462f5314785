#include "cache/icp_responder.h"

#include <netinet/in.h>

#include <bit>

#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::cache {
namespace {

constexpr int datagrams_per_turn = 64;
/// Questions that wait for the disk or for a name. More are answered from memory alone.
constexpr unsigned max_under_way = 256;
/// Well within the time for which an asker waits.
constexpr Duration time_for_disk = 20ms;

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
  return IpAddress{std::bit_cast<IpAddress::V6>(info.ipi6_addr)};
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
  const IpAddress asker = Endpoint::from(reinterpret_cast<sockaddr&>(path.asker)).address;
  auto question = message ? IcpQuestion::of(*message, asker, reply_from_asked_address(envelope)) : std::nullopt;
  if (!question) {
    ignored_.Increment();
  } else if (question->is_probe()) {
    probes_.Increment();
    send(answer_probe(*question, worker_.config, worker_.is_stopping, worker_.load()), path);
  } else if (auto url = screen(*question, worker_.config, worker_.is_stopping)) {
    spawn(worker_.executor, look_up_and_answer(std::move(*question), std::move(*url), path));
  } else {
    send(question->reply(url.error()), path);
  }
  return true;
}

Task<> IcpResponder::look_up_and_answer(IcpQuestion question, http::Url url, ReturnPath path) {
  const bool may_wait = ++under_way_ <= max_under_way;
  Store& store = worker_.shared.store;
  std::shared_ptr<const Head> stored = store.find(url.to_string(), {}).object.head;
  if (!stored && may_wait && store.disk() != nullptr) {
    const auto waiter = Waiter::make(worker_.executor);
    const auto later = store.find_on_disk(url.to_string(), {}, Need::head, waiter);
    const Found* found = co_await waiter->wait_for(*later, Clock::now() + time_for_disk);
    if (found != nullptr) stored = found->object.head;
  }
  const icp::Reply reply = answer(question, stored.get(), worker_.config, WallClock::now());
  send(reply, path);

  // After an opcode 13 that misses, an HTTP request for the URL is about to come.
  const unsigned intercepts = question.header.option_data;
  const bool goes_on = worker_.config.discovery.enabled && intercepts < worker_.config.discovery.max_intercepts;
  if (question.is_discovery && reply.opcode == icp::Opcode::miss && goes_on && may_wait) {
    const auto addresses = co_await worker_.resolver.resolve(url.host);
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
