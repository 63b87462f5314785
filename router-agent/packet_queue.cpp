#include "router-agent/packet_queue.h"

#include <arpa/inet.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_queue/libnetfilter_queue.h>
#include <linux/netfilter.h>

#include "common/error.h"
#include "common/net/socket_buffers.h"
#include "router-agent/privileges.h"

namespace translucent::agent {
namespace {

constexpr std::size_t slot_size = MNL_ALIGN(max_packet_size + 1024);  // The rest is for the other attributes.
constexpr std::size_t verdict_size = 64;
constexpr std::uint32_t queue_length = 1024;

[[noreturn]] void fail_to_bind(std::uint16_t number, int code) {
  const auto advice = [&]() -> std::string {
    // The kernel says EPERM both to a stranger and to the second holder of a queue.
    if (!has_net_admin()) return "needs CAP_NET_ADMIN; run as root";
    if (code == EPERM || code == EBUSY) return "another program holds it; stop that one or change --queue";
    return errno_text(code) + "; load the kernel module nfnetlink_queue";
  };
  fail("cannot bind queue {}: {}", number, advice());
}

/// Nothing for the kernel's other messages, such as ENOENT for a verdict whose packets went with their interface.
std::optional<QueuedPacket> parse_packet(const nlmsghdr& message) {
  if (message.nlmsg_type != (NFNL_SUBSYS_QUEUE << 8 | NFQNL_MSG_PACKET)) return std::nullopt;
  std::array<nlattr*, NFQA_MAX + 1> attributes{};
  if (nfq_nlmsg_parse(&message, attributes.data()) < 0 || attributes[NFQA_PACKET_HDR] == nullptr) return std::nullopt;

  const auto* header = static_cast<const nfqnl_msg_packet_hdr*>(mnl_attr_get_payload(attributes[NFQA_PACKET_HDR]));
  const auto number = [&](int type) {
    return attributes.at(type) != nullptr ? mnl_attr_get_u32(attributes.at(type)) : 0;
  };
  QueuedPacket packet{ntohl(header->packet_id),
                      {.interface = ntohl(number(NFQA_IFINDEX_INDEV)),
                       .mark = ntohl(number(NFQA_MARK)),
                       .is_bridged = number(NFQA_IFINDEX_PHYSOUTDEV) != 0}};
  if (const nlattr* neighbour = attributes[NFQA_HWADDR]) {
    const auto* hardware = static_cast<const nfqnl_msg_packet_hw*>(mnl_attr_get_payload(neighbour));
    if (ntohs(hardware->hw_addrlen) == sizeof(HardwareAddress)) {
      std::copy_n(hardware->hw_addr, sizeof(HardwareAddress), packet.ingress.neighbour.emplace().begin());
    }
  }
  if (const nlattr* payload = attributes[NFQA_PAYLOAD]) {
    packet.bytes = {static_cast<const std::uint8_t*>(mnl_attr_get_payload(payload)), mnl_attr_get_payload_len(payload)};
  }
  return packet;
}

}  // namespace

PacketQueue::PacketQueue(std::uint16_t number, bool fails_closed)
    : number_{number},
      socket_{mnl_socket_open2(NETLINK_NETFILTER, SOCK_CLOEXEC), mnl_socket_close},
      inbox_(batch_size * slot_size),
      runs_{fails_closed ? QueueVerdict::drop : QueueVerdict::accept},
      outbox_(2 * batch_size * verdict_size) {
  if (!socket_ || mnl_socket_bind(socket_.get(), 0, MNL_SOCKET_AUTOPID) < 0) fail_to_bind(number_, errno);
  enlarge_buffers(descriptor());
  for (std::size_t i = 0; i < batch_size; ++i) {
    slots_[i] = {&inbox_[i * slot_size], slot_size};
    messages_[i].msg_hdr = {.msg_iov = &slots_[i], .msg_iovlen = 1};
  }
  bind(fails_closed);
}

int PacketQueue::descriptor() const {
  return mnl_socket_get_fd(socket_.get());
}

void PacketQueue::bind(bool fails_closed) {
  // All in one message: a rule left by a crash sends packets as soon as the queue exists.
  nlmsghdr* request = nfq_nlmsg_put(outbox_.data(), NFQNL_MSG_CONFIG, number_);
  request->nlmsg_flags |= NLM_F_ACK;
  nfq_nlmsg_cfg_put_cmd(request, AF_INET, NFQNL_CFG_CMD_BIND);
  nfq_nlmsg_cfg_put_params(request, NFQNL_COPY_PACKET, max_packet_size);
  nfq_nlmsg_cfg_put_qmaxlen(request, queue_length);
  mnl_attr_put_u32(request, NFQA_CFG_FLAGS, htonl(fails_closed ? 0 : NFQA_CFG_F_FAIL_OPEN));
  mnl_attr_put_u32(request, NFQA_CFG_MASK, htonl(NFQA_CFG_F_FAIL_OPEN));
  if (mnl_socket_sendto(socket_.get(), request, request->nlmsg_len) < 0) fail_to_bind(number_, errno);

  // A packet that overtakes the acknowledgement is skipped here, and settled with the first batch of verdicts.
  const auto& reply = *reinterpret_cast<const nlmsghdr*>(inbox_.data());
  do {
    if (mnl_socket_recvfrom(socket_.get(), inbox_.data(), slot_size) < 0) fail_to_bind(number_, errno);
  } while (reply.nlmsg_type != NLMSG_ERROR);
  const int code = -static_cast<const nlmsgerr*>(mnl_nlmsg_get_payload(&reply))->error;
  if (code != 0) fail_to_bind(number_, code);
}

std::span<const QueuedPacket> PacketQueue::receive() {
  packets_.clear();
  const int count = recvmmsg(descriptor(), messages_.data(), batch_size, MSG_DONTWAIT, nullptr);
  // ENOBUFS reports an overflow, whose packets the kernel has forwarded.
  if (count < 0 && errno != EAGAIN && errno != EINTR && errno != ENOBUFS) checked(count, "read the queue");

  for (int i = 0; i < count; ++i) {
    const auto& message = *static_cast<const nlmsghdr*>(slots_[i].iov_base);
    if (!mnl_nlmsg_ok(&message, static_cast<int>(messages_[i].msg_len))) continue;
    if (const auto packet = parse_packet(message)) packets_.push_back(*packet);
  }
  return packets_;
}

void PacketQueue::send_verdicts(std::span<const PacketVerdict> verdicts) {
  std::size_t size = 0;
  for (const auto& [id, decision] : runs_.fold(verdicts)) {
    nlmsghdr* verdict = nfq_nlmsg_put(&outbox_[size], NFQNL_MSG_VERDICT_BATCH, number_);
    nfq_nlmsg_verdict_put(verdict, static_cast<int>(id), decision == QueueVerdict::drop ? NF_DROP : NF_ACCEPT);
    size += verdict->nlmsg_len;
  }
  // If this fails, the next batch verdict covers these packets too.
  if (size > 0) mnl_socket_sendto(socket_.get(), outbox_.data(), size);
}

}  // namespace translucent::agent
