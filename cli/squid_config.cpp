#include "cli/squid_config.h"

#include <re2/re2.h>

#include <bit>
#include <map>
#include <set>

#include "common/address.h"
#include "common/bytes.h"
#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

using Words = std::span<const std::string_view>;

std::string joined(const auto& words, std::string_view separator) {
  return fmt::format("{}", fmt::join(words, separator));
}

bool has(Words words, std::string_view word) {
  return std::ranges::count(words, word) > 0;
}

/// Squid also takes a netmask, and a range of addresses, which becomes the prefixes that make it up.
Result<std::vector<Prefix>> parse_sources(std::string_view text) {
  if (text == "all") return all_addresses();
  const auto [range, length] = cut(text, '/');
  const auto mask = IpAddress::parse(length);
  const auto [first_text, last_text] = cut(range, '-');
  const auto first = IpAddress::parse(first_text);
  const auto last = IpAddress::parse(last_text);
  const auto number = [](const IpAddress& address) {
    return std::uint64_t{ByteReader{address.v4()}.number<std::uint32_t>()};
  };

  if (first && last && first->is_v4() && last->is_v4() && length.empty() && *first <= *last) {
    std::vector<Prefix> parts;
    for (std::uint64_t start = number(*first); start <= number(*last);) {
      const int bits = std::min<int>(std::countr_zero(start), std::bit_width(number(*last) + 1 - start) - 1);
      IpAddress::V4 base{};
      ByteWriter{base}.number<std::uint32_t>(start);
      parts.push_back({IpAddress{base}, 32U - bits});
      start += std::uint64_t{1} << bits;
    }
    return parts;
  }
  const auto prefix = Prefix::parse(mask && mask->is_v4() ? fmt::format("{}/{}", range, std::popcount(number(*mask)))
                                                          : std::string{text});
  if (!prefix) return error("'{}' is not an address range", text);
  return std::vector{*prefix};
}

class Converter {
 public:
  Result<> take(std::string_view directive, Words words);
  std::vector<std::string> finish();

 private:
  struct Acl {
    std::string type;
    std::vector<std::string> values;
    std::vector<Prefix> sources;
    bool is_whole = true;
  };

  struct Peer {
    std::string name;
    std::string option;
    std::string text;
    bool has_own_domains = false;
  };

  void set(std::string_view key, std::string_view value) { settings_.push_back(fmt::format("{} = {}", key, value)); }
  Result<> set_once(const std::string& key, std::string_view value);
  const Acl* find(std::string_view name, std::string_view type) const;

  Result<> http_port(Words words);
  Result<> acl(Words words);
  Result<> http_access(Words words);
  Result<> limit_clients(bool allows, std::string_view name);
  Result<> cache_peer(Words words);
  Result<> cache_peer_access(Words words);
  Result<> refresh_pattern(Words words);
  Result<> quantity(const std::string& key, Words words);

  std::vector<std::string> settings_;
  std::set<std::string> set_keys_;
  std::map<std::string, Acl, std::less<>> acls_{{"all", {"src", {}, all_addresses()}},
                                                {"localhost", {"src", {}, loopback_ranges()}}};
  std::vector<Prefix> allowed_;
  bool has_ended_access_ = false;
  std::vector<Peer> peers_;
};

Result<> Converter::take(std::string_view directive, Words words) {
  if (words.empty()) return error("it has no value");
  if (directive == "http_port") return http_port(words);
  if (directive == "acl") return acl(words);
  if (directive == "http_access") return http_access(words);
  if (directive == "cache_peer") return cache_peer(words);
  if (directive == "cache_peer_access") return cache_peer_access(words);
  if (directive == "refresh_pattern") return refresh_pattern(words);
  if (directive == "cache_mem") return quantity("memory-size", words);
  if (directive == "negative_ttl") return quantity("negative-ttl", words);
  if (directive == "connect_timeout") return quantity("connect-timeout", words);
  if (directive == "visible_hostname") return set_once("name", words[0]);
  if (directive == "icp_port" && parse_number<std::uint16_t>(words[0])) return set_once("icp-port", words[0]);
  if (directive == "never_direct" && joined(words, " ") == "allow all") return set_once("never-direct", "true");
  if (directive == "cache_dir" && words.size() >= 3 && parse_number<unsigned>(words[2]) > 0U) {
    // Not Squid's own directory: the formats differ.
    if (auto first = set_once("cache-dir", "/var/cache/translucent"); !first) return first;
    return set_once("disk-size", fmt::format("{}M", words[2]));
  }
  if (directive == "access_log" && (words.size() == 1 || words[1] == "squid")) {
    return set_once("access-log", words[0] == "none" ? "none" : "/var/log/translucent/access.log");
  }
  if (directive == "icp_access") {
    return error("IT KEEPS SOME QUERIES OUT, but here --allow and --deny decide for ICP too");
  }
  if (directive == "include") return error("convert those files too, or join them into one first");
  return error("there is nothing like it");
}

Result<> Converter::set_once(const std::string& key, std::string_view value) {
  if (!set_keys_.insert(key).second) return error("there can be only one {}", key);
  set(key, value);
  return {};
}

/// A size or a time, with its unit as a word of its own.
Result<> Converter::quantity(const std::string& key, Words words) {
  const std::string unit = words.size() == 2 ? to_lower(words[1]) : "?";
  const std::map<std::string_view, std::string_view> units{{"byte", ""},  {"kb", "K"},     {"mb", "M"},
                                                           {"gb", "G"},   {"second", "s"}, {"minute", "m"},
                                                           {"hour", "h"}, {"day", "d"}};
  const auto known = units.find(unit.substr(0, unit.size() - (unit.ends_with('s') ? 1 : 0)));
  const std::string value = known == units.end() ? "" : fmt::format("{}{}", words[0], known->second);
  if (key.ends_with("size") ? !parse_size(value) : !parse_duration(value)) return error("write a number and a unit");
  return set_once(key, value);
}

Result<> Converter::http_port(Words words) {
  if (!parse_port(words[0]) && !Endpoint::parse(words[0])) return error("write the port, or an address and the port");
  const bool intercepts =
      words.size() == 2 && (words[1] == "intercept" || words[1] == "transparent" || words[1] == "tproxy");
  if (words.size() > 1 && !intercepts) {
    return error("a port with '{}' is no plain proxy port", joined(words.subspan(1), " "));
  }
  set(intercepts ? "intercept-listen" : "listen", words[0]);
  return {};
}

Result<> Converter::acl(Words words) {
  if (words.size() < 3) return error("it has no value");
  Acl& list = acls_[std::string{words[0]}];
  list.type = words[1];
  const bool is_simple =
      std::ranges::none_of(words.subspan(2), [](auto word) { return word.starts_with('"') || word.starts_with('-'); });
  if (!is_simple || (list.type != "src" && list.type != "dstdomain" && list.type != "port" && list.type != "method")) {
    list.is_whole = false;
    return error("only src, dstdomain and port lists are converted, and only if they are written out");
  }
  for (const auto value : words.subspan(2)) {
    const auto sources = list.type == "src" ? parse_sources(value) : std::vector<Prefix>{};
    list.is_whole = list.is_whole && sources;
    if (!sources) return sources.error();
    list.sources.insert(list.sources.end(), sources->begin(), sources->end());
    list.values.emplace_back(value);
  }
  return {};
}

const Converter::Acl* Converter::find(std::string_view name, std::string_view type) const {
  const auto found = acls_.find(name);
  return found != acls_.end() && found->second.is_whole && found->second.type == type ? &found->second : nullptr;
}

// In Squid the first line that matches decides. Here a denial always wins, which is the same only if no line before it
// allows.
Result<> Converter::http_access(Words words) {
  const bool allows = words[0] == "allow";
  if (has_ended_access_) return error("it comes after a line for 'all', so Squid never uses it");
  if (words.size() == 2 && find(words[1], "src") != nullptr) return limit_clients(allows, words[1]);

  const std::string_view last = words.back();
  const bool is_negated = last.starts_with('!');
  const Acl* domains = words.size() == 2 ? find(last.substr(is_negated ? 1 : 0), "dstdomain") : nullptr;
  const Acl* ports = words.size() == 3 && words[1] == "CONNECT" && is_negated ? find(last.substr(1), "port") : nullptr;
  const bool has_single_ports =
      ports != nullptr && std::ranges::all_of(ports->values, [](auto& port) { return bool{parse_port(port)}; });
  if (has(words, "manager")) return error("there is no cache manager; see 'translucent status'");
  if (words[0] != "deny" || (domains == nullptr && !has_single_ports)) {
    return error("{}, which --allow, --deny and the destination lists cannot say",
                 allows ? "it lets some requests in" : "IT KEEPS SOME REQUESTS OUT");
  }
  if (!allowed_.empty()) {
    return error("IT KEEPS SOME REQUESTS OUT, but here it would bind the clients that earlier lines allow too");
  }
  if (domains != nullptr && is_negated) return set_once("allow-destination", joined(domains->values, ", "));
  if (domains != nullptr) set("deny-destination", joined(domains->values, ", "));
  for (const std::string& port : has_single_ports ? ports->values : std::vector<std::string>{}) {
    set("connect-port", port);
  }
  return {};
}

Result<> Converter::limit_clients(bool allows, std::string_view name) {
  const std::vector<Prefix>& ranges = find(name, "src")->sources;
  has_ended_access_ = name == "all";
  if (!allows && has_ended_access_) return {};  // As it is here for all who are not allowed.
  const auto overlaps = [this](const Prefix& range) {
    return any_contains(allowed_, range.base) ||
           std::ranges::any_of(allowed_, [&](const Prefix& other) { return range.contains(other.base); });
  };
  if (!allows && std::ranges::any_of(ranges, overlaps)) {
    return error("IT KEEPS SOME CLIENTS OUT, but here it would beat the earlier line that allows some of them");
  }
  if (allows) allowed_.insert(allowed_.end(), ranges.begin(), ranges.end());

  std::string group = "squid-" + to_lower(name);
  std::ranges::replace_if(
      group, [](char c) { return !is_letter(c) && !is_digit(c) && c != '_'; }, '-');
  if (set_keys_.insert(group).second) set("group", fmt::format("{} = {}", group, joined(ranges, ", ")));
  set(allows ? "allow" : "deny", group);
  return {};
}

Result<> Converter::cache_peer(Words words) {
  const auto http_port = words.size() >= 4 ? parse_port(words[2]) : Error{};
  const auto host = HostPort::Parser{http_port ? *http_port : std::uint16_t{1}}(words[0]);
  if (!http_port || !host || !parse_number<std::uint16_t>(words[3]) ||
      (words[1] != "parent" && words[1] != "sibling")) {
    return error("write it as HOST parent|sibling HTTP ICP");
  }
  std::string name{words[0]};
  std::vector<std::string_view> unknown;
  for (const auto option : words.subspan(4)) {
    if (option.starts_with("name=")) name = option.substr(5);
    if (option == "originserver" || option.starts_with("login=") || option.starts_with("tls") || option == "ssl") {
      return error("a peer cannot have '{}'", cut(option, '=').first);
    }
    const bool is_implied = option == "no-query" || option == "default" || option == "no-digest" ||
                            option == "no-netdb-exchange" || option.starts_with("name=");
    if (!is_implied) unknown.push_back(option);
  }
  const std::string_view icp_port = has(words, "no-query") ? "0" : words[3];
  if (words[1] == "sibling" && icp_port == "0") return error("a sibling needs ICP");
  peers_.push_back({name, std::string{words[1]}, fmt::format("{}:{}", host->to_string(), icp_port)});
  return unknown.empty() ? Result<>{} : error("the peer is carried over, without '{}'", joined(unknown, " "));
}

Result<> Converter::cache_peer_access(Words words) {
  const auto peer = std::ranges::find(peers_, words[0], &Peer::name);
  if (peer == peers_.end()) return error("that peer was not carried over");
  if (words.size() != 3) return error("a peer can be bound only to domains");
  const bool allows = words[1] == "allow";
  // Here a peer with domains of its own gets no others, and any other peer gets all.
  if (words[2] == "all" && allows != peer->has_own_domains) return {};
  if (words[2] == "all" && allows) return error("the peer stays bound to the domains that earlier lines allow");

  const Acl* domains = find(words[2], "dstdomain");
  if (domains == nullptr) return error("a peer can be bound only to domains");
  peer->has_own_domains = peer->has_own_domains || allows;
  peer->text += fmt::format(" {}={}", allows ? "domains" : "not-domains", joined(domains->values, ","));
  return {};
}

Result<> Converter::refresh_pattern(Words words) {
  const bool ignores_case = words[0] == "-i";
  words = words.subspan(ignores_case ? 1 : 0);
  const auto minimum = words.size() >= 4 ? parse_number<unsigned>(words[1]) : std::nullopt;
  const auto share = minimum ? parse_number<unsigned>(cut(words[2], '%').first) : std::nullopt;
  const auto maximum = share ? parse_number<unsigned>(words[3]) : std::nullopt;
  constexpr unsigned ten_years = 3650 * 24 * 60;
  if (!maximum || *share > 1000) return error("write it as PATTERN MINUTES PERCENT MINUTES");
  if (words[0] == "^ftp:" || words[0] == "^gopher:") return error("only http and https are served");
  if (words[0] == ".") return error("a rule for every URL would hide the built-in ones for package repositories");
  if (!RE2{std::string{words[0]}, RE2::Quiet}.ok() || words[0].starts_with('"') || words[0].starts_with('\'')) {
    return error("RE2 does not take that pattern");
  }

  const unsigned most = std::min(*maximum, ten_years);
  const bool overrides = has(words, "override-expire");
  set("freshness", fmt::format("{}{} {}m {}% {}m{}", ignores_case ? "(?i)" : "", words[0], std::min(*minimum, most),
                               *share, most, overrides ? " override" : ""));
  const bool has_more = words.size() > (overrides ? 5 : 4);
  return has_more ? error("the rule is carried over, with no option but override-expire") : Result<>{};
}

std::vector<std::string> Converter::finish() {
  for (const Peer& peer : peers_) set(peer.option, peer.text);
  // Or the default would let all private ranges in.
  if (allowed_.empty()) set("allow", "loopback");
  return settings_;
}

/// A line that ends with a backslash goes on in the next.
std::vector<ConfigLine> whole_lines(std::span<const ConfigLine> lines) {
  std::vector<ConfigLine> whole;
  for (const ConfigLine& line : lines) {
    if (whole.empty() || !whole.back().text.ends_with('\\')) {
      whole.push_back(line);
    } else {
      whole.back().text.back() = ' ';
      whole.back().text += line.text;
    }
  }
  return whole;
}

}  // namespace

Conversion convert_squid_config(std::span<const ConfigLine> lines) {
  const std::vector<ConfigLine> whole = whole_lines(lines);
  Converter converter;
  std::map<std::size_t, Conversion::LeftOut> left_out;
  // Lists come first, since a rule of Squid's also covers what later lines add to its list.
  for (const bool takes_lists : {true, false}) {
    for (std::size_t i = 0; i < whole.size(); ++i) {
      const auto words = split(whole[i].text);
      if ((words.front() == "acl") != takes_lists) continue;
      const auto taken = converter.take(words.front(), std::span{words}.subspan(1));
      if (!taken) left_out[i] = {{whole[i].place, joined(words, " ")}, taken.error().message};
    }
  }

  Conversion conversion;
  for (auto& [index, line] : left_out) conversion.left_out.push_back(std::move(line));
  conversion.settings = converter.finish();
  return conversion;
}

}  // namespace translucent::cli
