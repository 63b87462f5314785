#include "bench/agent_loads.h"

#include <netinet/in.h>
#include <netinet/udp.h>

#include "bench/packet_ring.h"
#include "common/wire/ip_packet.h"
#include "icp/encode.h"

namespace translucent::testbed {
namespace {

using Payload = std::vector<std::uint8_t>;

constexpr std::size_t longest_burst = 64;
/// Where ICP has its request number.
constexpr std::size_t number_offset = 4;

/// A core that sleeps has to be woken, at the other's expense.
void pause_until(Instant end) {
  while (Clock::now() < end) {
#ifdef __x86_64__
    for (int i = 0; i < 32; ++i) __builtin_ia32_pause();  // The server may have the other thread of this core.
#endif
  }
}

/// Numbered datagrams from the load, each of which has to bring one, in order, to the way's interface on `receiver`.
class Datagrams {
 public:
  Datagrams(const Testbed& net, const Way& way, std::string_view receiver, const Payload& payload, Replies expected)
      : sender_{net.udp_socket("load")}, size_{payload.size()}, expected_{std::move(expected)} {
    net.site().inside(receiver, [&] { ring_.emplace(way.interface); });
    const SocketAddress address{way.destination};
    checked(connect(sender_.descriptor().get(), address.get(), address.size()), "connect");
    // One call sends a burst, which the interface cuts up. So the load is cheap, and a burst takes one interrupt.
    const int segment = static_cast<int>(size_);
    checked(setsockopt(sender_.descriptor().get(), IPPROTO_UDP, UDP_SEGMENT, &segment, sizeof segment), "send bursts");
    for (std::size_t i = 0; i < longest_burst; ++i) burst_.insert(burst_.end(), payload.begin(), payload.end());
    run(0s, 1);  // Datagrams that wait for ARP could be overtaken.
  }

  std::uint64_t run(Duration length, std::size_t window) {
    const std::uint32_t first = sent_;
    const Instant end = Clock::now() + length;
    const std::size_t burst = std::min(window, longest_burst);
    for (Instant now; (now = Clock::now()) < end || received_ != sent_ || sent_ == first;) {
      if (now > end + 2s) fail("{} datagrams were lost", sent_ - received_);
      if ((now < end || sent_ == first) && sent_ - received_ + burst <= window) send(burst);
      // Reading a slot again and again would slow the core that is writing it.
      if (burst > 1) pause_until(Clock::now() + 20us);
      ring_->drain([this](Bytes packet, bool has_checksum) { check(packet, has_checksum); });
    }
    return sent_ - first;
  }

 private:
  void send(std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) {
      ByteWriter{MutableBytes{burst_}.subspan(i * size_ + number_offset)}.number(++sent_);
    }
    checked(::send(sender_.descriptor().get(), burst_.data(), count * size_, 0), "send");
  }

  void check(Bytes packet, bool has_checksum) {
    ++received_;
    const auto ip = parse_ipv4(packet);
    const auto datagram = ip ? parse_udp(*ip) : std::nullopt;
    const auto matches = [&](Payload& right) {
      ByteWriter{MutableBytes{right}.subspan(number_offset)}.number(received_);
      return as_text(right) == as_text(datagram->payload);
    };
    if (!datagram || (has_checksum && !has_right_udp_checksum(*ip)) || std::ranges::none_of(expected_, matches)) {
      fail("datagram {} is wrong or missing", received_);
    }
  }

  UdpSocket sender_;
  std::optional<PacketRing> ring_;
  std::size_t size_;
  Payload burst_;
  Replies expected_;
  std::uint32_t sent_ = 0;
  std::uint32_t received_ = 0;
};

/// The same block again and again.
struct Stream {
  std::uint64_t run(Duration length) {
    const std::uint64_t first = sent;
    const Instant end = Clock::now() + length;
    for (Instant now; (now = Clock::now()) < end || received != sent;) {
      if (now > end + 2s) fail("a TCP stream has stalled");
      const Bytes rest = Bytes{block}.subspan(sent % block.size());
      if (now < end) sent += std::max(send(sender.get(), rest.data(), rest.size(), MSG_DONTWAIT), ssize_t{0});

      const Bytes due = Bytes{block}.subspan(received % block.size());
      const std::size_t size = std::max(recv(receiver.get(), inbox.data(), due.size(), MSG_DONTWAIT), ssize_t{0});
      if (std::memcmp(inbox.data(), due.data(), size) != 0) fail("a TCP stream has wrong bytes");
      received += size;
    }
    return (sent - first) / 1024;
  }

  Descriptor sender;
  Descriptor receiver;
  Payload block = Payload(1 << 16);
  Payload inbox = block;
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
};

}  // namespace

Payload icp_query() {
  return *icp::encode(icp::Query{.url = queried_url});
}

Load icp_queries(const Testbed& net, const Way& way, const Replies& replies, std::size_t window) {
  const auto flow = std::make_shared<Datagrams>(net, way, "load", icp_query(), replies);
  return [flow, window](Duration length) { return flow->run(length, window); };
}

Load small_datagrams(const Testbed& net, const Way& way) {
  const auto flow = std::make_shared<Datagrams>(net, way, "far", Payload(64), Replies{Payload(64)});
  return [flow](Duration length) { return flow->run(length, 3 * longest_burst); };
}

Load tcp_stream(const Testbed& net, const Way& way) {
  const auto stream = std::make_shared<Stream>();
  for (std::size_t i = 0; i < stream->block.size(); ++i) stream->block[i] = i % 251;
  Descriptor listener;
  net.site().inside("far", [&] { listener = listen_tcp(way.destination); });
  net.site().inside("load", [&] { stream->sender = connect_tcp(way.destination); });
  stream->receiver = Descriptor{checked(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC), "accept")};
  return [stream](Duration length) { return stream->run(length); };
}

}  // namespace translucent::testbed
