// What people write in files and options, and logs.
#include <boost/json/serialize.hpp>

#include "cache/app/config.h"
#include "cache/store/concealer.h"
#include "cache/store/pins.h"
#include "cfp/config.h"
#include "cli/log_line.h"
#include "cli/log_summary.h"
#include "cli/squid/patterns.h"
#include "cli/squid/ranges.h"
#include "cli/squid_config.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/authority.h"
#include "common/units.h"
#include "netns-testbed/name_server.h"
#include "netns-testbed/routes.h"
#include "router-agent/directory.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

bool check_pins(std::string_view input) {
  cache::Pins pins;
  const std::size_t damaged = pins.load(input);
  cache::Pins again;
  require(again.load(pins.to_text()) == 0 && again.to_text() == pins.to_text() && again.bytes() == pins.bytes(),
          "pins read back");
  for (const auto& pin : again.list()) again.remove(pin.name);
  require(again.bytes() == 0 && again.to_text().empty(), "nothing stays pinned");
  return damaged == 0;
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

/// The input serves as a query, as a field's value, and as what a damaged record holds in the place of one.
bool check_concealed(std::string_view input) {
  static const cache::Concealer concealer{"salt"};
  require(!concealer.url_hash_in(input), "a listed URL cannot be made up");
  const std::string url = "http://a/?q" + percent_encoded(input);
  require(concealer.url_hash_in(concealer.listed(url, input.size())) == input.size(), "a listed URL names its hash");

  const http::Fields fields{{"Link", std::string{input}}};
  cache::Record record{url, {.head = {.fields = fields}}};
  concealer.conceal(record);
  require(!record.key.starts_with("http://a/?q"), "the query is gone");
  if (!concealer.reveal(record, url)) {
    require(input.starts_with('\x01'), "only what looks encrypted, and is not, stays concealed");
    return false;
  }
  require(record.key == url && record.response.head.fields == fields, "what is concealed reads back");
  return true;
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

bool check_peer(std::string_view input) {
  const auto peer = cache::Peer::parse(input);
  if (!peer) return false;
  require(*HostPort::Parser{}(peer->http.to_string()) == peer->http, "a peer's place reads back");
  require(printable(peer->login) == peer->login, "a login cannot break a request's lines");
  return true;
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
    for (const IpAddress& address : node.rotating) {
      require(topology->name_at(address) == node.name, "a rotating address is its node's alone");
    }
    require(routes_of(*topology, node).size() < topology->links.size() * (topology->has_ipv6 ? 2 : 1),
            "a node has no route to its own subnet");
  }
  return true;
}

bool check_dns_question(std::string_view input) {
  const auto question = testbed::DnsQuestion::parse(as_bytes(input));
  if (!question) return false;
  require(question->end <= input.size(), "a question ends within its message");
  const auto again = testbed::DnsQuestion::parse(as_bytes(input.substr(0, question->end)));
  require(again && again->name == question->name, "what follows a question does not change it");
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

bool check_log_line(std::string_view input) {
  const auto line = cli::LogLine::parse(input);
  require(!line || input.find(line->url) != std::string_view::npos, "a URL comes from its line");
  return line || cli::UnreadEncoding::of(input);
}

/// What follows a form feed is the content of every file that the config names.
bool check_squid_config(std::string_view input) {
  const auto parts = cut(input, '\f');
  const cli::squid::Files files{[&](const std::string&) { return Result<std::string>{std::string{parts.second}}; },
                                [](const std::string&) { return std::vector<std::string>{"file2"}; }};
  const cli::Conversion conversion = cli::convert_squid_config(parts.first, "file", files, "/ca");
  for (const auto& one : conversion.left_out) {
    require(one.line.place.starts_with("file") && one.line.text.size() < 200, "a line is named by its place and start");
  }
  const auto allows = [](const std::string& setting) { return setting.starts_with("allow = "); };
  require(std::ranges::any_of(conversion.settings, allows), "who may use the cache is never left to the default");

  for (const std::string& host : conversion.decrypted_hosts) {
    require(static_cast<bool>(parse_certified_name(host)), "an authority can vouch for each host that is decrypted");
  }

  std::string text;
  for (const std::string& setting : conversion.settings) {
    // The first would open whatever path the input names, and the second is an option of every daemon, not the cache's
    // own.
    if (!setting.starts_with("proxy-users") && !setting.starts_with("log-level")) text += printable(setting) + "\n";
  }
  cache::Config config;
  require(static_cast<bool>(config.options().read_lines(split_config(text, "file"))), "the cache takes the settings");
  return conversion.left_out.empty();
}

std::vector<std::string> squid_configs() {
  const std::string bumping = "http_port 1 ssl-bump\nacl s at_step SslBump1\nssl_bump peek s\nacl a dstdomain .a b\n";
  return {"acl a src 10.0.0.3-10.0.1.9 10.2.0.0/255.255.0.0\nhttp_access allow a\ncache_mem 1 GB\nhttp_port 80",
          "cache_peer p parent 1 2\nacl d dstdomain \\\n.a\ncache_peer_access p allow d\nrefresh_pattern -i a 1 2% 3",
          "if 1 = 1\ninclude a\nelse\nx\nendif\nhttp_access deny !p CONNECT\facl p port 1-9",
          "acl u url_regex a\ncache deny u\nmaximum_object_size 1 MB\ncache_dir ufs d 9\nread_timeout 1 minute",
          bumping + "acl c ssl::server_name c\nssl_bump splice c\nssl_bump bump a\nssl_bump splice all",
          "https_port 1 cert=f\nhttp_port [::1]:2 intercept\nicp_port 3\nicp_access allow all",
          "access_log none\ndebug_options ALL,1\nvisible_hostname h\nclient_ip_max_connections 9",
          "cache_peer p parent 1 0 login=a:b name=n\nnever_direct allow all\nadapted_http_access allow all",
          "acl m method GET\nacl h dstdom_regex -i a$\nacl t dst ::1\nacl g any-of m h t\nhttp_access deny g",
          "auth_param basic program ncsa_auth f\nacl u proxy_auth a\nhttp_access allow u localhost\fa:$1$x\nB:$1$y",
          "acl d dstdomain \"f\"\nacl g all-of d !localhost\nhttp_reply_access deny !g\fa\n1.2.3.4"};
}

bool check_squid_pattern(std::string_view input) {
  using cli::squid::UrlPart;
  bool is_taken = false;
  for (const UrlPart part : {UrlPart::whole, UrlPart::path, UrlPart::host}) {
    const auto pattern = translate_pattern(input, part, true);
    require(!pattern || (split(*pattern).size() == 1 && formats::UrlPattern::parse(*pattern)), "a rule can hold it");
    is_taken = is_taken || pattern;
  }
  return is_taken;
}

bool check_squid_range(std::string_view input) {
  const auto range = cli::squid::AddressRange::parse(input);
  if (!range) return static_cast<bool>(cli::squid::parse_port_range(input));
  const auto parts = range->prefixes();
  require(parts.front().base == range->first && parts.back().contains(range->last), "prefixes span their range");
  return true;
}

}  // namespace

std::vector<ParserCheck> file_checks() {
  return {
      {"address", check_address, {"10.1.2.3", "10.0.0.0/8", "[2001:db8::1]:80", "fc00::/7", "192.0.2.1:3128", ":80"}},
      {"cluster_address", reads_back<cfp::ClusterAddress>, {"10.0.0.9/24", "fd00::9/64"}},
      {"units", check_units, {"100ms", "1.5s", "2h", "256M", "10GiB"}},
      {"concealed", check_concealed, {"</a?page=2>; rel=next", "http://a/?concealed=1-0123456789abcdef"}},
      {"config", check_config, {"translucent\nallow = 10.0.0.0/8 # us\r\nname = \"a b\"\nMemory_Size=1G\n"}},
      {"database",
       check_database,
       {"10.0.0.1\n10.0.0.2:3131 lifetime=5s # b\n[fd00::1] icp-port=9\n",
        "10.0.0.1 weight=3 ranges=10.0.0.0/8,::/1 draining\n10.0.0.2 ranges=10.1.0.0/16 members=fd00::2"}},
      {"peer",
       check_peer,
       {"cache.lan:3128:3130 domains=.com,.org multicast", "[fd00::1]:80:0 not-domains=a.test",
        "p:1:0 login=me:a%20b"}},
      {"pins", check_pins, {"base 12 4096\nbase 13 0\nnightly.1 12 18446744073709551615\n"}},
      {"keys", check_keys, {"0123456789abcdef\n# old\nfedcba9876543210\n"}},
      {"topology",
       check_topology,
       {"host a\nagent r --cache {b}\ncache b\nlink a r\nlink r b 192.0.2.0/24\n",
        "ipv6\ncache a\ncache b --name \"x {p}\"\nlink a b\ncluster6 p a b --no-preempt\n",
        "defaults\nhost a\nhost b\ncontainers a b\nsetup a ip route add default via {b}\n",
        "ospf\nrouter a\nnameserver b\nlink a b\nrotate 3 a b\nnat a b\nshape a b round-trip=5ms rate=1mbit\n"}},
      {"dns_question", check_dns_question, {{"id\1\0\0\1\0\0\0\0\0\0\1a\4test\0\0\1\0\1", 24}}},
      {"rule", check_rule, {R"(\.iso$ 1h 50% 30d override immutable)"}},
      {"access_list", check_access_list, {"lab=10.1.0.0/16,private", ".example.org, *.b.test, 192.0.2.0/24"}},
      {"log", check_log, {"1.5 2 10.0.0.1 TCP_HIT/200 9 GET http://u@[::1]:80/ - HIER_NONE/- -\n", example_summary()}},
      {"squid_config", check_squid_config, squid_configs()},
      {"squid_pattern", check_squid_pattern, {R"((^|\.)a[^]x[:digit:]-]{1,2}\.b$)", R"(\.(exe|zip)$|^/a.*\w)"}},
      {"squid_range", check_squid_range, {"10.0.0.3-10.0.1.9/255.255.255.0", "fd00::1-fd00::1:0", "80-443"}},
      {"log_line",
       check_log_line,
       {R"(Nov 1 0:0:0 h s: ::1 - - [14/Nov/2023:22:13:20 +0000] "GET / HTTP/1.1" 200 1 "-" "a" TCP_HIT:NONE)",
        "BZh9"}},
  };
}

}  // namespace translucent
