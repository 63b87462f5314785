#include "netns-testbed/transcript.h"

#include <netinet/in.h>

#include <set>

#include "common/text.h"
#include "common/wire/ip_packet.h"
#include "icp/parse.h"

namespace translucent::testbed {
namespace {

constexpr std::size_t tcp_header_size = 20;

/// A message, and the bytes by which it is known again after routers, NAT included, have handled it.
struct Sighting {
  WireMessage message;
  std::string identity;
};

std::optional<Sighting> read_icp(const IpPacket& packet, const Topology& topology) {
  const auto datagram = parse_udp(packet);
  if (!datagram) return std::nullopt;
  const auto parsed = icp::parse(datagram->payload);
  if (!parsed || url_of(*parsed) == icp::probe_url) return std::nullopt;

  const icp::Opcode opcode = opcode_of(*parsed);
  const icp::Header& header = header_of(*parsed);
  WireMessage message{.protocol = WireMessage::Protocol::icp,
                      .from = topology.name_at(packet.source),
                      .summary = fmt::format("{} ({})", name_of(opcode), static_cast<int>(opcode))};
  if (!is_reply(opcode)) message.summary += fmt::format(" hops {}", header.option_data);
  if (const auto* answer = std::get_if<icp::NextHop>(&*parsed)) {
    message.from = topology.name_at(IpAddress{header.sender});
    const auto& ipv6 = answer->extensions.ipv6_next_hop;
    const IpAddress named = ipv6 ? IpAddress{*ipv6} : IpAddress{answer->address};
    message.summary += answer->means_no_cache_ahead() ? ", none" : ", try " + topology.name_at(named);
  }
  return Sighting{message, std::string{as_text(datagram->payload)}};
}

std::optional<Sighting> read_http(const IpPacket& packet, const Topology& topology) {
  if (packet.protocol != IPPROTO_TCP || packet.is_fragment || packet.payload.size() < tcp_header_size) {
    return std::nullopt;
  }
  const std::size_t header_size = std::min(std::size_t{4} * (packet.payload[12] >> 4), packet.payload.size());
  const auto line = trim(cut(as_text(packet.payload.subspan(header_size)), '\n').first);
  const auto words = split(line, " ");
  if (words.size() < 2 || !(words.front().starts_with("HTTP/1.") || words.back().starts_with("HTTP/1."))) {
    return std::nullopt;
  }

  const WireMessage message{
      .protocol = WireMessage::Protocol::http, .from = topology.name_at(packet.source), .summary = printable(line)};
  return Sighting{message, std::string{as_text(packet.payload.subspan(4, 4))}.append(line)};  // The sequence number.
}

}  // namespace

std::string WireMessage::to_string() const {
  return fmt::format("{} > {}: {}", from, to, summary);
}

std::vector<WireMessage> transcript(std::span<const CapturedPacket> packets, const Topology& topology) {
  std::vector<WireMessage> messages;
  std::set<std::string> seen;
  for (const CapturedPacket& captured : packets) {
    const auto packet = parse_ip(captured.bytes);
    if (!packet) continue;
    auto sighting = packet->protocol == IPPROTO_UDP ? read_icp(*packet, topology) : read_http(*packet, topology);
    if (!sighting || !seen.insert(sighting->identity).second) continue;

    WireMessage& message = messages.emplace_back(std::move(sighting->message));
    message.time = captured.time;
    message.to = topology.name_at(packet->destination);
    // A program that talks to its own node's cache.
    if (packet->source == packet->destination || packet->source.is_loopback()) {
      const bool is_response = message.summary.starts_with("HTTP/");
      message.from = is_response ? captured.node : "(local)";
      message.to = is_response ? "(local)" : captured.node;
    }
  }
  return messages;
}

}  // namespace translucent::testbed
