#include "cache/icp_responder.h"

#include <netinet/in.h>

#include <bit>

#include "cache/icp_answer.h"
#include "icp/encode.h"
#include "icp/parse.h"

namespace translucent::cache {
namespace {

constexpr int datagrams_per_turn = 64;
constexpr unsigned max_expecting = 64;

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

IcpResponder::IcpResponder(Worker& worker, std::vector<Descriptor> sockets)
    : worker_{worker},
      ignored_{
          worker.shared.metrics.counter("cache_icp_ignored_total", "Datagrams on the ICP port that were no query.")},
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
    for (int count = 0; count < datagrams_per_turn && serve_one(socket);) ++count;
  }
}

bool IcpResponder::serve_one(const Socket& socket) {
  sockaddr_storage asker{};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control{};
  iovec payload{inbox_.data(), inbox_.size()};
  msghdr envelope{&asker, sizeof asker, &payload, 1, control.data(), control.size()};
  const ssize_t size = recvmsg(socket.descriptor(), &envelope, 0);
  if (size < 0) return false;

  const auto message = icp::parse(Bytes{inbox_}.first(static_cast<std::size_t>(size)));
  std::optional<IcpAnswer> answer;
  if (message) {
    const IcpQuestion question{*message, Endpoint::from(reinterpret_cast<sockaddr&>(asker)).address,
                               reply_from_asked_address(envelope)};
    answer = answer_icp(question, worker_.config, worker_.shared.store, worker_.is_stopping, WallClock::now());
  }
  const auto reply = answer ? icp::encode(answer->reply, outbox_) : std::nullopt;
  if (!answer || !reply) {
    ignored_.Increment();
    return true;
  }

  replies_.at(answer->reply.opcode)->Increment();
  payload = {reply->data(), reply->size()};
  sendmsg(socket.descriptor(), &envelope, 0);
  const unsigned intercepts = header_of(*message).option_data;
  const DiscoverySettings& discovery = worker_.config.discovery;
  if (answer->expected && discovery.enabled && intercepts < discovery.max_intercepts && expecting_ < max_expecting) {
    ++expecting_;
    spawn(worker_.executor, expect(std::move(*answer->expected), intercepts));
  }
  return true;
}

Task<> IcpResponder::expect(http::Url url, unsigned intercepts) {
  const auto addresses = co_await worker_.resolver.resolve(url.host);
  --expecting_;
  if (!addresses) co_return;
  for (const auto& method : worker_.routing) method->expect({url, *addresses, intercepts});
}

}  // namespace translucent::cache
