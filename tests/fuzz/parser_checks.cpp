#include "tests/fuzz/parser_checks.h"

#include <boost/json/serialize.hpp>
#include <pcap/dlt.h>

#include "cache/config.h"
#include "cache/http/date.h"
#include "cache/http/parser.h"
#include "cache/http/range.h"
#include "cache/http/url.h"
#include "cache/policy/response.h"
#include "cache/store/disk/record.h"
#include "cfp/config.h"
#include "cfp/election.h"
#include "cli/asking.h"
#include "cli/dissect.h"
#include "cli/log_summary.h"
#include "cli/squid_config.h"
#include "common/error.h"
#include "common/ip_packet.h"
#include "common/text.h"
#include "common/units.h"
#include "icp/encode.h"
#include "icp/parse.h"
#include "map-server/map.h"
#include "map-server/memory_directory.h"
#include "netns-testbed/routes.h"
#include "netns-testbed/transcript.h"
#include "router-agent/decide.h"
#include "router-agent/directory.h"

namespace translucent {
namespace {

void require(bool holds, const char* promise) {
  if (!holds) throw std::logic_error{promise};
}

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
  return true;
}

std::string query_packet(std::string_view from, std::string_view to) {
  const Endpoint source = *Endpoint::parse(from);
  std::string packet =
      std::string(udp_overhead_to(source.address), '\0') + text_of(icp::Query{.url = "http://origin/a"});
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
  const agent::Verdict verdict =
      agent::decide(as_bytes(input), {{.clients = all_addresses()}, rotation, selector, limiter});
  const auto* answer = std::get_if<agent::Answer>(&verdict);
  if (answer == nullptr) return false;
  std::vector<std::uint8_t> buffer(input.size());
  const auto reply = write_packet(*answer, std::nullopt, buffer);
  require(reply.has_value(), "an answer is no longer than its query");
  require(has_right_udp_checksum(parse_ip(*reply).value()), "an answer has a right checksum");
  return true;
}

template <class Value>
bool reads_back(std::string_view input) {
  const auto value = Value::parse(input);
  if (!value) return false;
  const auto again = Value::parse(value->to_string());
  require(again && *again == *value, "a value reads back from its own text");
  return true;
}

bool check_address(std::string_view input) {
  const int forms =
      int{reads_back<IpAddress>(input)} + int{reads_back<Endpoint>(input)} + int{reads_back<Prefix>(input)};
  if (const auto prefix = Prefix::parse(input)) require(prefix->contains(prefix->base), "a range holds its base");
  return cache::ListenAddress::parse(input) || HostPort::Parser{80}(input) || forms > 0;
}

bool check_units(std::string_view input) {
  const auto duration = parse_duration(input);
  const auto size = parse_size(input);
  require(!duration || *duration >= 0s, "a duration is not negative");
  require(!size || *size <= std::uint64_t{1} << 50, "a size is within the limit");
  return duration || size;
}

bool is_placed(const auto& result) {
  require(result || result.error().message.starts_with("file"), "an error names the file");
  return static_cast<bool>(result);
}

bool check_config(std::string_view input) {
  auto lines = split_config(input, "file");
  for (const ConfigLine& line : lines) require(trim(line.text) == line.text && !line.text.empty(), "lines are trimmed");
  // These would open whatever path the input names.
  std::erase_if(lines, [](const ConfigLine& line) { return to_lower(line.text).find("file") != std::string::npos; });
  cache::Config config;
  return is_placed(config.options().read_lines(lines));
}

bool check_database(std::string_view input) {
  const auto caches = agent::parse_caches(split_config(input, "file"));
  if (!is_placed(caches)) return false;
  const agent::CacheDatabase database{*caches};
  for (const agent::Cache& cache : *caches) {
    for (const Prefix& range : cache.ranges) require(database.group_of(range.base) != 0, "a range has a cache");
  }
  return true;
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
  directory.hear(*announcement, Instant{1h});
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
  table.hear(*message, Instant{1h});
  for (const auto& offer : message->offers) table.route(offer.site, Instant{1h});
  require(table.sites().size() <= message->offers.size(), "a site is listed only if it was offered");
  return true;
}

bool check_peer(std::string_view input) {
  const auto peer = cache::Peer::parse(input);
  if (!peer) return false;
  require(*HostPort::Parser{}(peer->http.to_string()) == peer->http, "a peer's place reads back");
  return true;
}

std::string example_announcement() {
  const Endpoint cache = *Endpoint::parse("10.0.2.2:3130");
  const Announcement announcement{7,
                                  {{cache, *Prefix::parse("10.0.0.0/8"), 3}, {cache, *Prefix::parse("fd00::/8"), 16}},
                                  {*IpAddress::parse("fd00::2")}};
  return std::string{as_text(announcement.encode(example_keys()).at(0))};
}

bool check_keys(std::string_view input) {
  const auto keyring = Keyring::parse(split_config(input, "file"), "file");
  if (!is_placed(keyring)) return false;
  std::array<std::uint8_t, 50> message{};
  keyring->sign(message);
  require(keyring->verifies(message), "keys verify their own signature");
  return true;
}

bool check_topology(std::string_view input) {
  const auto topology = testbed::Topology::parse(input, "file");
  if (!is_placed(topology)) return false;
  for (const testbed::Node& node : topology->nodes) {
    require(topology->name_at(node.address()) == node.name, "no two nodes share an address");
    require(routes_of(*topology, node).size() < topology->links.size() * (topology->has_ipv6 ? 2 : 1),
            "a node has no route to its own subnet");
  }
  return true;
}

template <class Head>
struct Parsed {
  std::string head;
  std::string body;
  bool is_done = false;
  bool is_refused = false;

  static Parsed from(std::string_view input, std::size_t step) {
    Parsed parsed;
    http::Parser<Head> parser;
    Head head;
    std::size_t used = 0;
    for (std::size_t offered = 0; offered < input.size() && !parsed.is_done;) {
      offered = std::min(offered + step, input.size());
      if (parsed.head.empty()) {
        const auto progress = parser.read_head(input.substr(0, offered), head);
        if (!progress) return {.is_refused = true};
        if ((used = *progress) == 0) continue;
        parsed.head = open_head(head) + "\r\n";
      }
      const auto progress = parser.read_body(input.substr(used, offered - used), parsed.body);
      if (!progress) return {.is_refused = true};
      used += *progress;
      parsed.is_done = parser.is_done();
    }
    return parsed;
  }

  bool operator==(const Parsed&) const = default;
};

template <class Head>
bool check_message(std::string_view input) {
  const auto whole = Parsed<Head>::from(input, input.size());
  const auto trickled = Parsed<Head>::from(input, 1);
  // A broken chunk may be noticed sooner one way than the other, but never be taken for whole.
  require(whole.is_done == trickled.is_done && (!whole.is_done || whole == trickled), "packet bounds do not matter");
  if (whole.head.empty()) return false;
  require(std::ranges::count(whole.head, '\r') == std::ranges::count(whole.head, '\n'), "no stray line end gets in");
  require(Parsed<Head>::from(whole.head, whole.head.size()).head == whole.head, "a head reads back the same");
  return true;
}

bool check_url(std::string_view input) {
  const http::Url base = *http::Url::parse("http://origin/a/b?c");
  if (const auto resolved = base.resolve(input)) require(resolved->target.starts_with('/'), "a target is absolute");
  const bool is_authority = static_cast<bool>(http::Url::parse_authority(input));
  return reads_back<http::Url>(input) || is_authority;
}

bool check_date(std::string_view input) {
  const auto date = http::parse_date(input);
  if (!date || *date < http::Date{} || *date > std::chrono::sys_days{std::chrono::year{9999} / 1 / 1}) {
    return date.has_value();
  }
  require(http::parse_date(http::format_date(*date)) == date, "a date reads back");
  return true;
}

/// Cache-Control, Surrogate-Control, Age, Expires and Vary, one a line.
bool check_caching_fields(std::string_view input) {
  http::ResponseHead head;
  for (const auto line : split(input, "\n")) head.fields.add(cut(line, ':').first, cut(line, ':').second);
  const WallTime now{1'800'000'000s};
  const auto response = policy::Response::assess(head, head.fields, {now, now}, {.is_surrogate = true});
  require(response.freshness.lifetime >= 0s && response.freshness.lifetime <= http::forever, "a lifetime is in range");
  require(response.freshness.born <= now, "an age is not negative");
  require(response.variant.suits(head.fields) != response.variant.suits_none(), "a variant suits its own request");
  return response.freshness.lifetime > 0s;
}

bool check_range(std::string_view input) {
  const auto request = http::RangeRequest::parse(input);
  if (!request) return false;
  std::uint64_t total = 0;
  for (const http::ByteRange& range : request->within(1000)) {
    require(range.start < range.end && range.end <= 1000, "a range is within the body");
    total += range.size();
  }
  require(total <= 1000, "ranges never add up to more than the body");
  return true;
}

bool check_rule(std::string_view input) {
  const auto rule = policy::UrlRule::parse(input);
  require(!rule || rule->rule.minimum <= rule->rule.maximum, "a rule's limits are in order");
  return static_cast<bool>(rule);
}

bool check_access_list(std::string_view input) {
  cache::ClientGroups groups;
  const bool is_group = static_cast<bool>(groups.define(input));
  require(!is_group || groups.ranges_in(split(input, "= \t").front()), "a group can be used once it is defined");
  cache::HostList hosts;
  const bool is_hosts = static_cast<bool>(hosts.add(input));
  require(!is_hosts || !hosts.is_empty(), "a list that is taken has a member");
  return is_group || is_hosts;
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
  election.hear(*ping, Instant{});
  require(election.advance(Instant{1s}).deadline > Instant{1s}, "no ping makes an election spin");
  return true;
}

bool check_http_url(std::string_view input) {
  const auto url = HttpUrl::parse(input);
  if (!url) return false;
  const std::string sent = url->host + url->target;
  require(printable(sent) == sent && sent.find(' ') == std::string::npos, "a URL cannot break a request's lines");
  require(url->target.starts_with('/'), "a target is a path");
  return true;
}

/// Sealed first, or no mutation would get past the checksum.
bool check_record(std::string_view input) {
  const auto record = cache::Record::decode(cache::Record::sealed(std::string{input}));
  if (!record) return false;
  const auto again = cache::Record::decode(record->encode());
  require(again && again->encode() == record->encode(), "a record reads back");
  return true;
}

std::string unsealed_record() {
  const http::Fields fields{{"Cache-Control", "max-age=5, immutable"}, {"Vary", "Accept"}};
  const std::string bytes =
      cache::Record{"http://a/ 3", policy::Response::assess({.fields = fields}, {}, {}), {77}, 9}.encode();
  return bytes.substr(0, bytes.size() - 8);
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

bool check_log(std::string_view input) {
  cli::LogSummary summary;
  if (!summary.merge(input)) {
    summary = {};
    for (const auto line : split(input, "\n")) summary.add_line(line);
  }
  cli::LogSummary again;
  require(again.merge(serialize(summary.to_json())) && again.total == summary.total, "a summary reads back");
  return summary.total.requests > 0;
}

std::string example_summary() {
  cli::LogSummary summary;
  summary.add_line("1.5 2 10.0.0.1 TCP_MISS/200 9 GET http://a/ - PARENT_HIT/10.0.0.2 -");
  return serialize(summary.to_json());
}

bool check_squid_config(std::string_view input) {
  const auto [settings, left_out] = cli::convert_squid_config(split_config(input, "file"));
  for (const auto& [line, reason] : left_out) require(line.place.starts_with("file:"), "a line is named by its place");
  const auto allows = [](const std::string& setting) { return setting.starts_with("allow = "); };
  require(std::ranges::any_of(settings, allows), "who may use the cache is never left to the default");
  return left_out.empty();
}

bool check_target(std::string_view input) {
  const auto target = cli::Target::parse(input);
  require(!target || target->disclosed.find('?') == std::string::npos, "no query travels toward the origin");
  require(!target || target->url.starts_with(target->disclosed), "what travels is the start of the URL");
  return bool{target};
}

}  // namespace

std::span<const ParserCheck> parser_checks() {
  const icp::Extensions extensions{icp::Ipv6{1}, 3131, 8080, 5s, icp::Signature{2}, 7};
  const icp::Extensions tracing{.trace = true, .onward = icp::Onward{}};
  static const std::vector<ParserCheck> checks{
      {"icp",
       check_icp,
       {text_of(icp::Query{.url = "http://a/"}), text_of(icp::NextHop{.url = "http://a/", .extensions = extensions}),
        text_of(icp::Reply{.url = "http://a/"}), text_of(icp::Reply{.url = "http://a/", .extensions = tracing}),
        text_of(icp::HitObject{.url = "http://a/", .object = "body"})}},
      {"packet",
       check_packet,
       {query_packet("10.0.1.1:40000", "10.0.5.1:3130"), query_packet("[fd00::1]:40000", "[fd00::2]:3130")}},
      {"address", check_address, {"10.1.2.3", "10.0.0.0/8", "[2001:db8::1]:80", "fc00::/7", "192.0.2.1:3128", ":80"}},
      {"units", check_units, {"100ms", "1.5s", "2h", "256M", "10GiB"}},
      {"config", check_config, {"translucent\nallow = 10.0.0.0/8 # us\r\nname = \"a b\"\nMemory_Size=1G\n"}},
      {"database",
       check_database,
       {"10.0.0.1\n10.0.0.2:3131 lifetime=5s # b\n[fd00::1] icp-port=9\n",
        "10.0.0.1 weight=3 ranges=10.0.0.0/8,::/1 draining\n10.0.0.2 ranges=10.1.0.0/16 members=fd00::2"}},
      {"announcement", check_announcement, {example_announcement()}},
      {"map_message",
       check_map_message,
       {std::string{as_text(MapMessage{.changes = {{1, true}, {2, false}}}.encode(example_keys()))},
        std::string{as_text(MapMessage{.type = MapMessage::Type::answer, .holders = {{}}}.encode(example_keys()))}}},
      {"mesh_message",
       check_mesh_message,
       {std::string{as_text(cache::MeshMessage{.members = {{}}, .offers = {{"a.test"}, {".b.test", true}}}
                                .encode(example_keys())
                                .at(0))}}},
      {"peer", check_peer, {"cache.lan:3128:3130 domains=.com,.org multicast", "[fd00::1]:80:0 not-domains=a.test"}},
      {"keys", check_keys, {"0123456789abcdef\n# old\nfedcba9876543210\n"}},
      {"topology",
       check_topology,
       {"host a\nagent r --cache {b}\ncache b\nlink a r\nlink r b 192.0.2.0/24\n",
        "ipv6\ncache a\ncache b --name \"x {p}\"\nlink a b\ncluster6 p a b --no-preempt\n"}},
      {"request",
       check_message<http::RequestHead>,
       {"GET http://a/ HTTP/1.1\r\nHost: a\r\nX: 1,\r\n 2\r\n\r\n", "PUT http://a/ HTTP/1.0\nContent-Length: 2\n\nab",
        "POST http://a/ HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        "POST http://a/ HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;x=y\r\nab\r\n0\r\nT: 1\r\n\r\n"}},
      {"response",
       check_message<http::ResponseHead>,
       {"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab", "HTTP/1.0 200\nA : b\n\nuntil the end",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n"}},
      {"url", check_url, {"http://u:p@Host:8080/a%2B+|?q=[1]#f", "https://[::1]/", "host:443"}},
      {"date",
       check_date,
       {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"}},
      {"caching_fields",
       check_caching_fields,
       {"Cache-Control:max-age=\"60\", no-cache=\"a,b\"\nAge:5\nVary:Age, x", "Expires:Fri, 31 Dec 9999 23:59:59 GMT",
        "Surrogate-Control:max-age=5+1;translucent"}},
      {"range", check_range, {"bytes=0-99,200-,-5", "bytes=5-9, 7-20"}},
      {"rule", check_rule, {R"(\.iso$ 1h 50% 30d override immutable)"}},
      {"access_list", check_access_list, {"lab=10.1.0.0/16,private", ".example.org, *.b.test, 192.0.2.0/24"}},
      {"record", check_record, {unsealed_record()}},
      {"cfp_ping", check_ping, {std::string{as_text(example_ping().encode(std::nullopt))}}},
      {"cluster_address", reads_back<cfp::ClusterAddress>, {"10.0.0.9/24", "fd00::9/64"}},
      {"http_url", check_http_url, {"http://localhost:3128/a?b=c", "http://[::1]"}},
      {"frame",
       check_frame,
       {query_packet("10.0.1.1:40000", "10.0.5.1:3130"),
        std::string(12, 'm') + "\x88\xa8vv\x86\xdd" + query_packet("[fd00::1]:40000", "[fd00::2]:3130")}},
      {"log", check_log, {"1.5 2 10.0.0.1 TCP_HIT/200 9 GET http://u@[::1]:80/ - HIER_NONE/- -\n", example_summary()}},
      {"squid_config",
       check_squid_config,
       {"acl a src 10.0.0.3-10.0.1.9 10.2.0.0/255.255.0.0\nhttp_access allow a\ncache_mem 1 GB\nhttp_port 80",
        "cache_peer p parent 1 2\nacl d dstdomain \\\n.a\ncache_peer_access p allow d\nrefresh_pattern -i a 1 2% 3"}},
      {"target", check_target, {"HTTP://u@Host:8080/a?b#c", "https://[::1]?q"}},
      {"content_range", reads_back<http::ContentRange>, {"bytes 0-99/1000"}},
  };
  return checks;
}

}  // namespace translucent
