// Packets and the messages in them.
#include <pcap/dlt.h>

#include "cache/routing/mesh/table.h"
#include "cfp/election.h"
#include "cfp/neighbour_message.h"
#include "cli/dissect.h"
#include "common/config/config_text.h"
#include "common/wire/ip_packet.h"
#include "icp/encode.h"
#include "icp/parse.h"
#include "map-server/map.h"
#include "map-server/memory_directory.h"
#include "map-server/redis.h"
#include "netns-testbed/transcript.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"
#include "router-agent/loop_guard.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

std::string text_of(const icp::Message& message) {
  return std::string{as_text(icp::encode(message).value())};
}

bool check_icp(std::string_view input) {
  const auto message = icp::parse(as_bytes(input));
  if (!message) return false;
  const std::string written = text_of(*message);
  const auto again = icp::parse(as_bytes(written));
  require(again && *again == *message, "a message survives being written and read");
  require(written.size() <= input.size(), "writing adds nothing");
  if (const auto* reply = std::get_if<icp::Reply>(&*message)) {
    const auto members = icp::parse_members(reply->extensions);
    require(members.size() <= icp::max_members, "members are bounded");
    require(members.size() * icp::member_item_size == reply->extensions.members.size(), "each item is a member");
    const std::string items = icp::encode_members(members);
    require(icp::parse_members({.members = items}) == members, "members survive being written and read");
  }
  return true;
}

std::string reply_with_members() {
  const std::string items =
      icp::encode_members(std::array{icp::Member{1, 2, 3128, 3130, true, {10, 0, 2, 2}, {0xfd}}, icp::Member{}});
  return text_of(icp::Reply{.url = "http://a/", .extensions = {.members = items, .list_version = 7}});
}

std::string probe_reply() {
  return text_of(
      icp::Reply{.url = icp::probe_url, .extensions = {.load = 1, .identity = icp::Identity{1, 2, 3128, {0xfd}}}});
}

/// Every endpoint that an agent probes gives this reply.
bool check_probe_reply(std::string_view input) {
  const auto message = icp::parse(as_bytes(input));
  if (!message || !std::holds_alternative<icp::Reply>(*message)) return false;
  icp::Reply reply = std::get<icp::Reply>(*message);
  agent::Directory directory;
  Instant now{1h};
  directory.configure({*agent::Cache::parse("10.0.2.2"), *agent::Cache::parse("fd00::1 members=10.0.2.3")},
                      {.probe_interval = 1s}, now);
  for (int round = 0; round < 4; ++round, now += 1s) {
    const agent::Directory::Actions actions = directory.advance(now);
    require(!actions.list_version, "one instance makes no mesh");
    for (const auto& [cache, number] : actions.probes) {
      require(any_contains(private_ranges(), cache.address), "no reply turns probes on a public address");
      reply.header.request_number = number;
      directory.receive_probe_reply(cache, reply, now);
    }
  }
  return true;
}

std::string query_packet(std::string_view from, std::string_view to,
                         const std::string& payload = text_of(icp::Query{.url = "http://origin/a"})) {
  const Endpoint source = *Endpoint::parse(from);
  std::string packet = std::string(udp_overhead_to(source.address), '\0') + payload;
  write_udp_headers({reinterpret_cast<std::uint8_t*>(packet.data()), packet.size()}, source, *Endpoint::parse(to));
  if (source.address.is_v4()) packet[26] = packet[27] = 0;  // Without a checksum, mutations get further.
  return packet;
}

bool check_packet(std::string_view input) {
  static const testbed::Topology topology = *testbed::Topology::load("figure5");
  const testbed::CapturedPacket captured{.bytes = {input.begin(), input.end()}};
  require(testbed::transcript({&captured, 1}, topology).size() <= 1, "a packet is one message at most");

  static const agent::Rotation rotation{{*agent::Cache::parse("10.0.2.2"), *agent::Cache::parse("10.0.2.3")},
                                        agent::Policy::hash};
  static agent::Selector selector;
  static agent::RateLimiter limiter;
  static agent::LoopGuard loops;
  require(!loops.is_looping(as_bytes(input), Instant{}) || parse_ip(as_bytes(input)), "only a packet can loop");
  const agent::Verdict at_edge =
      agent::decide(as_bytes(input), {{.clients = all_addresses(), .is_edge = true}, rotation, selector, limiter});
  const agent::Verdict verdict =
      agent::decide(as_bytes(input), {{.clients = all_addresses()}, rotation, selector, limiter});
  const auto* answer = std::get_if<agent::Answer>(&verdict);
  if (answer == nullptr) return false;
  require(std::holds_alternative<agent::Answer>(at_edge), "the edge answers what any router would");
  const bool is_list = answer->message.extensions.list_version.has_value();
  require(!is_list || rotation.database().contains(answer->to.address), "only the router's own caches get a list");
  std::vector<std::uint8_t> buffer(is_list ? icp::max_message_size + input.size() : input.size());
  const auto reply = write_packet(*answer, std::nullopt, buffer);
  require(reply.has_value(), "an answer is no longer than its query");
  require(has_right_udp_checksum(parse_ip(*reply).value()), "an answer has a right checksum");
  return true;
}

bool check_frame(std::string_view input) {
  bool is_known = false;
  for (const int link_type : {DLT_EN10MB, DLT_LINUX_SLL, DLT_LINUX_SLL2, DLT_NULL, DLT_RAW}) {
    const auto found = cli::dissect(link_type, as_bytes(input));
    require(!found || found->summary.find_first_of("\n\x1b") == std::string::npos, "a summary is one line of text");
    is_known = is_known || found;
  }
  return is_known;
}

const Keyring& example_keys() {
  static const Keyring keys = *Keyring::parse(split_config("0123456789abcdef", "file"), "file");
  return keys;
}

/// Or no mutation would get past the signature.
std::vector<std::uint8_t> signed_anew(std::string_view input) {
  std::vector<std::uint8_t> datagram{input.begin(), input.end()};
  if (datagram.size() >= Keyring::signature_size) example_keys().sign(datagram);
  return datagram;
}

std::string example_announcement() {
  const Endpoint cache = *Endpoint::parse("10.0.2.2:3130");
  const Announcement announcement{7,
                                  {{cache, *Prefix::parse("10.0.0.0/8"), 3}, {cache, *Prefix::parse("fd00::/8"), 16}},
                                  {*IpAddress::parse("fd00::2")}};
  return std::string{as_text(announcement.encode(example_keys()).at(0))};
}

/// Signed first, or no mutation would get past the signature.
bool check_announcement(std::string_view input) {
  std::vector<std::uint8_t> datagram{input.begin(), input.end()};
  if (datagram.size() >= Keyring::signature_size) example_keys().sign_with_filler(datagram);
  const auto announcement = Announcement::parse(datagram, *IpAddress::parse("10.0.2.2"), example_keys());
  if (!announcement) return false;
  for (const Announcement::Offer& offer : announcement->offers) {
    const Announcement one{announcement->sequence, {offer}, announcement->other_addresses};
    const auto again = Announcement::parse(one.encode(example_keys()).at(0), {}, example_keys());
    require(again && *again == one, "an offer reads back");
  }
  agent::Directory directory;
  directory.configure({}, {agent::Policy::least_load, 1s, 10s}, Instant{1h});
  directory.receive(*announcement, Instant{1h});
  require(directory.advance(Instant{1h}).rotation != nullptr, "any announcement makes a rotation");
  return true;
}

bool check_map_message(std::string_view input) {
  const auto message = MapMessage::parse(signed_anew(input), example_keys());
  if (!message) return false;
  require(*MapMessage::parse(message->encode(example_keys()), example_keys()) == *message, "a message reads back");
  map::Map server{std::make_unique<map::MemoryDirectory>(100), 5s};
  const auto reply = server.handle(*message, Instant{1h}).reply;
  require(!reply || reply->nonce == message->nonce, "a reply echoes the nonce");
  return true;
}

bool check_mesh_message(std::string_view input) {
  const auto message = cache::MeshMessage::parse(signed_anew(input), example_keys());
  if (!message) return false;
  require(*cache::MeshMessage::parse(message->encode(example_keys()).at(0), example_keys()) == *message,
          "a message reads back");
  cache::MeshTable table;
  table.join({*Endpoint::parse("10.0.0.1:3133"), 3128}, Instant{1h});
  table.receive(*message, Instant{1h});
  for (const auto& offer : message->offers) table.route(offer.site, Instant{1h});
  require(table.sites().size() <= message->offers.size(), "a site is listed only if it was offered");
  return true;
}

std::string named_mesh_message() {
  cache::MeshMessage message{.members = {{}}};
  message.tag = 7;
  return std::string{as_text(message.encode(example_keys()).at(0))};
}

cfp::Ping example_ping() {
  const auto address = [](const char* text) { return *IpAddress::parse(text); };
  return {address("10.0.0.9"), address("10.0.0.2"), address("10.0.0.1"), {5, 1}, {7, 1}, {cfp::State::holder}};
}

bool check_ping(std::string_view input) {
  const auto ping = cfp::Ping::parse(as_bytes(input));
  if (!ping) return false;
  cfp::Ping unsigned_ping = *ping;
  unsigned_ping.is_signed = false;
  require(cfp::Ping::parse(ping->encode(std::nullopt)) == unsigned_ping, "a ping reads back");

  const cfp::Ping example = example_ping();
  cfp::Election election{{example.cluster, {example.to, example.from}, example.to}, 7, Instant{}};
  election.set_cache_health(true);
  election.receive_ping(*ping, Instant{});
  require(election.advance(Instant{1s}).deadline > Instant{1s}, "no ping makes an election spin");
  return true;
}

bool check_neighbour_message(std::string_view input) {
  if (const auto claim = cfp::Claim::from_arp(as_bytes(input))) {
    require(cfp::Claim::from_arp(cfp::arp_request(claim->hardware, claim->address, {})) == claim, "a claim reads back");
    return true;
  }
  const auto claim = cfp::Claim::from_advertisement(as_bytes(input));
  if (!claim) return false;
  require(cfp::Claim::from_advertisement(cfp::neighbour_advertisement(claim->hardware, claim->address, true)) == claim,
          "a claim reads back");
  return true;
}

bool check_redirection(std::string_view input) {
  const auto redirection = map::Redis::Redirection::parse(input, {"sender", 1});
  require(!redirection || (!redirection->node.host.empty() && redirection->node.port != 0), "it names a node");
  return redirection.has_value();
}

}  // namespace

std::vector<ParserCheck> datagram_checks() {
  const icp::Extensions extensions{icp::Ipv6{1}, 3131, 8080, 5s, icp::Signature{2}, 7};
  const icp::Extensions tracing{.trace = true, .onward = icp::Onward{}};
  const std::string members_request =
      text_of(icp::Query{{.options = icp::option_members}, {0, 0, 0, 1}, icp::members_url});
  return {
      {"icp",
       check_icp,
       {text_of(icp::Query{.url = "http://a/"}), text_of(icp::NextHop{.url = "http://a/", .extensions = extensions}),
        text_of(icp::Reply{.url = "http://a/"}), text_of(icp::Reply{.url = "http://a/", .extensions = tracing}),
        text_of(icp::HitObject{.url = "http://a/", .object = "body"}), reply_with_members(), probe_reply()}},
      {"probe_reply", check_probe_reply, {probe_reply()}},
      {"packet",
       check_packet,
       {query_packet("10.0.1.1:40000", "10.0.5.1:3130"), query_packet("[fd00::1]:40000", "[fd00::2]:3130"),
        query_packet("10.0.2.2:40000", "10.0.5.1:3130", members_request),
        query_packet("10.0.1.1:40000", "10.0.5.1:3130", members_request)}},
      {"frame",
       check_frame,
       {query_packet("10.0.2.2:3130", "10.0.1.1:40000", reply_with_members()),
        query_packet("10.0.2.2:3130", "10.0.2.1:40000", probe_reply()), query_packet("10.0.1.1:40000", "10.0.5.1:3130"),
        std::string(12, 'm') + "\x88\xa8vv\x86\xdd" + query_packet("[fd00::1]:40000", "[fd00::2]:3130")}},
      {"announcement", check_announcement, {example_announcement()}},
      {"map_message",
       check_map_message,
       {std::string{as_text(MapMessage{.changes = {{1, true}, {2, false}}}.encode(example_keys()))},
        std::string{as_text(MapMessage{.type = MapMessage::Type::answer, .holders = {{}}}.encode(example_keys()))}}},
      {"mesh_message",
       check_mesh_message,
       {std::string{as_text(cache::MeshMessage{.members = {{}}, .offers = {{"a.test"}, {".b.test", true}}}
                                .encode(example_keys())
                                .at(0))},
        named_mesh_message()}},
      {"redis_redirection", check_redirection, {"MOVED 3999 127.0.0.1:6381", "ASK 1 :6380", "MOVED 1 fd00::1:7000"}},
      {"neighbour_message",
       check_neighbour_message,
       {std::string{as_text(cfp::arp_request({2}, *IpAddress::parse("10.0.0.1"), {}))},
        std::string{as_text(cfp::neighbour_advertisement({2}, *IpAddress::parse("fd00::1"), false))}}},
      {"cfp_ping", check_ping, {std::string{as_text(example_ping().encode(std::nullopt))}}},
  };
}

}  // namespace translucent
