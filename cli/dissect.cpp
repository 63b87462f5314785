#include "cli/dissect.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <pcap/dlt.h>

#include "common/text.h"
#include "common/wire/announcement.h"
#include "common/wire/cfp_ping.h"
#include "common/wire/ip_packet.h"
#include "icp/parse.h"

namespace translucent::cli {
namespace {

/// Where a link header has its EtherType, if it has one, and where it ends.
struct Layout {
  std::optional<std::size_t> type_offset;
  std::size_t size = 0;
};

std::optional<Layout> layout_of(int link_type) {
  switch (link_type) {
    case DLT_EN10MB: return Layout{12, 14};
    case DLT_LINUX_SLL: return Layout{14, 16};
    case DLT_LINUX_SLL2: return Layout{0, 20};
    case DLT_NULL:
    case DLT_LOOP: return Layout{std::nullopt, 4};
    case DLT_RAW:
    case DLT_IPV4:
    case DLT_IPV6: return Layout{};
    default: return std::nullopt;
  }
}

Bytes packet_in(Layout layout, Bytes frame) {
  for (; frame.size() >= layout.size; layout = {layout.size + 2, layout.size + 4}) {
    const unsigned type =
        layout.type_offset ? ByteReader{frame.subspan(*layout.type_offset)}.number<std::uint16_t>() : 0x0800;
    if (type == 0x0800 || type == 0x86dd) return frame.subspan(layout.size);
    if (type != 0x8100 && type != 0x88a8) break;  // VLAN tags.
  }
  return {};
}

std::string describe(const icp::Identity& identity) {
  if (identity == icp::Identity{}) return " identify";
  const IpAddress other{identity.other_address};
  return fmt::format(" instance {:08x} mesh {:08x} http-port {}{}", identity.instance, identity.mesh_tag,
                     identity.http_port, other.is_unspecified() ? "" : " also " + other.to_string());
}

std::string describe(const icp::Member& member) {
  std::string text = " member";
  for (const IpAddress& address : {IpAddress{member.ipv4}, IpAddress{member.ipv6}}) {
    if (!address.is_unspecified()) text += fmt::format(" {}", Endpoint{address, member.http_port});
  }
  if (member.weight != 1) text += fmt::format(" weight {}", member.weight);
  if (member.is_draining) text += " draining";
  return member.is_down ? text + " down" : text;
}

std::string describe(const icp::Extensions& all) {
  std::string text;
  if (all.icp_port) text += fmt::format(" icp-port {}", *all.icp_port);
  if (all.http_port) text += fmt::format(" http-port {}", *all.http_port);
  if (all.lifetime) text += fmt::format(" lifetime {}s", all.lifetime->count());
  if (all.load) text += fmt::format(" load {}", *all.load);
  if (all.trace) text += " trace";
  if (all.onward) {
    text += all.onward->way <= icp::Onward::Way::configured ? fmt::format(" onward {}", IpAddress{all.onward->cache})
                                                            : " onward origin";
  }
  if (all.key_lack) text += " no peer key";
  if (all.identity) text += describe(*all.identity);
  if (all.list_version) text += fmt::format(" list-version {:08x}", *all.list_version);
  for (const icp::Member& member : icp::parse_members(all)) text += describe(member);
  return all.signature ? text + " signed" : text;
}

std::string advice_in(const icp::NextHop& answer) {
  if (answer.means_no_cache_ahead()) return answer.extensions.list_version ? "mesh" : "no cache ahead";
  const auto& ipv6 = answer.extensions.ipv6_next_hop;
  return fmt::format("try {}", ipv6 ? IpAddress{*ipv6} : IpAddress{answer.address});
}

std::string describe(const icp::Message& message) {
  const icp::Opcode opcode = opcode_of(message);
  std::string text = fmt::format("{} #{}", name_of(opcode), header_of(message).request_number);
  if (!is_reply(opcode) && opcode != icp::Opcode::hit_object) {
    text += fmt::format(" hops {}", header_of(message).option_data);
  }
  if (const auto* answer = std::get_if<icp::NextHop>(&message)) {
    text += fmt::format(" router {} {}{}", IpAddress{answer->header.sender}, advice_in(*answer),
                        describe(answer->extensions));
  }
  if (const auto* query = std::get_if<icp::Query>(&message);
      query != nullptr && (query->header.options & icp::option_members) != 0) {
    text += fmt::format(" members of mesh {:08x}", ByteReader{query->requester}.number<std::uint32_t>());
  }
  if (const auto* query = std::get_if<icp::NoInterceptQuery>(&message)) text += describe(query->extensions);
  if (const auto* reply = std::get_if<icp::Reply>(&message)) text += describe(reply->extensions);
  return fmt::format("{} {}", text, printable(url_of(message)));
}

std::string describe(const Result<Announcement, Announcement::Refusal>& announcement) {
  constexpr std::array refusals{"malformed", "request", "not signed", "not signed with HMAC-SHA256"};
  if (!announcement) return refusals.at(static_cast<std::size_t>(announcement.error()));
  std::string text = fmt::format("#{}", announcement->sequence);
  std::optional<Endpoint> last;
  for (const auto& [cache, range, metric] : announcement->offers) {
    if (std::exchange(last, cache) != cache) text += fmt::format(" cache {}", cache);
    text +=
        fmt::format(", {} {}", range, metric == Announcement::withdrawn ? "withdrawn" : fmt::format("load {}", metric));
  }
  return text;
}

std::optional<Dissection> dissect_udp(const IpPacket& packet) {
  ByteReader reader{packet.payload};
  const Endpoint source{packet.source, reader.number<std::uint16_t>()};
  const Endpoint destination{packet.destination, reader.number<std::uint16_t>()};
  const std::size_t size = reader.number<std::uint16_t>();
  reader.take(2);
  const Bytes payload = reader.rest();
  const auto uses = [&](std::uint16_t port) { return source.port == port || destination.port == port; };
  Dissection found{"ICP", source.to_string(), destination.to_string(), "", size > packet.payload.size()};

  // ICP states its own version and length, so it is known on any port.
  const auto message = icp::parse(payload);
  if (message) {
    found.summary = describe(*message);
  } else if (uses(default_announce_port)) {
    found.protocol = "RIP";
    found.summary =
        found.is_truncated ? "announcement" : describe(Announcement::parse_unverified(payload, packet.source));
  } else if (!uses(icp::default_port)) {
    return std::nullopt;
  } else if (found.is_truncated) {
    found.summary = payload.empty() ? "message" : name_of(icp::Opcode{payload[0]});
    if (payload.size() >= 8) {
      found.summary += fmt::format(" #{}", ByteReader{payload.subspan(4)}.number<std::uint32_t>());
    }
  } else {
    found.summary = fmt::format("malformed: {}", name_of(message.error()));
  }
  return found;
}

// The kernel's echo replies repeat the requests, and are left out.
std::optional<Dissection> dissect_echo(const IpPacket& packet) {
  const Bytes payload = packet.payload.subspan(8);
  const bool is_request = packet.payload[0] == (packet.source.is_v4() ? ICMP_ECHO : ICMP6_ECHO_REQUEST);
  if (!is_request || payload.size() < 4 || ByteReader{payload}.number<std::uint32_t>() != cfp::Ping::magic) {
    return std::nullopt;
  }
  Dissection found{"CFP", packet.source.to_string(), packet.destination.to_string(), "ping",
                   payload.size() < cfp::Ping::size};
  if (const auto ping = cfp::Ping::parse(payload)) {
    found.summary = fmt::format("#{} cluster {} member {} {} health {}{}{}{}", ping->stamp.sequence, ping->cluster,
                                ping->member_status.rank + 1, name_of(ping->member_status.state),
                                name_of(ping->member_status.health), ping->member_status.is_resigned ? " resigned" : "",
                                ping->hears_you ? "" : " not hearing", ping->is_signed ? " signed" : "");
  }
  return found;
}

}  // namespace

bool can_dissect(int link_type) {
  return layout_of(link_type).has_value();
}

std::optional<Dissection> dissect(int link_type, Bytes frame) {
  const auto layout = layout_of(link_type);
  const auto packet = layout ? parse_ip(packet_in(*layout, frame)) : std::nullopt;
  if (!packet || packet->is_fragment || packet->payload.size() < 8) return std::nullopt;
  if (packet->protocol == IPPROTO_UDP) return dissect_udp(*packet);
  return packet->protocol == IPPROTO_ICMP || packet->protocol == IPPROTO_ICMPV6 ? dissect_echo(*packet) : std::nullopt;
}

}  // namespace translucent::cli
