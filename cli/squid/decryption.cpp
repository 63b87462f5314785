// ssl_bump as `decrypt`. The first line that matches decides, so a host is decrypted only if no earlier line may have
// kept its tunnel closed.
#include "cli/squid/parts.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/authority.h"

namespace translucent::cli::squid {
namespace {

/// Hosts and .domains.
class DomainSet {
 public:
  void add(std::string_view member) {
    members_.emplace(member);
    std::ranges::move(domains_around(member), std::inserter(around_, around_.end()));
  }

  /// Whether some host is both in the set and in `other`.
  bool overlaps(const std::string& other) const {
    const auto is_member = [&](const std::string& one) { return members_.contains(one); };
    return is_member(other) || around_.contains(other) || std::ranges::any_of(domains_around(other), is_member);
  }

 private:
  /// For a.test: .a.test and .test.
  static std::vector<std::string> domains_around(std::string_view member) {
    std::vector<std::string> domains;
    constexpr std::size_t longest_name = 255;
    std::string_view rest = member.substr(member.size() - std::min(member.size(), longest_name));
    for (; !rest.empty(); rest = cut(rest, '.').second) domains.push_back(fmt::format(".{}", rest));
    return domains;
  }

  std::set<std::string> members_;
  std::set<std::string> around_;
};

class BumpReader {
 public:
  explicit BumpReader(const Lists& lists) : lists_{lists} {}

  /// A line that may leave tunnels closed.
  void spare(const Line& line) {
    const Words names = Words{line.words}.subspan(1);
    // After a look at the client's first message, Squid goes through the lines again.
    const auto is_first_step = [&](const std::string& name) { return lists_.is_step(name, "SslBump1"); };
    if (line.words[0] == "peek" && std::ranges::any_of(names, is_first_step)) return;
    const std::string name = only_list_of(line);
    if (!seen_.insert(name).second) return;
    const auto listed = lists_.hosts_in(list_name(name));
    if (listed && !name.starts_with('!')) {
      for (const auto host : split(*listed, ",")) spared_.add(host);
    } else if (listed && remaining_list_ == "all") {
      remaining_list_ = list_name(name);
    } else {
      remaining_list_.clear();
    }
  }

  /// A line that decrypts. It fails unless all its hosts are added.
  Result<> bump(const Line& line) {
    std::string name = only_list_of(line);
    if (name == "all") name = remaining_list_;
    if (remaining_list_ != "all" && name != remaining_list_)
      return error("an earlier line may keep these tunnels closed");
    if (!line.is_certain || name.empty() || name == "all") return error("only one list of hosts can be decrypted");
    const auto listed = lists_.hosts_in(name);
    if (!listed) return listed.error();
    if (!seen_.insert(name).second) return error("an earlier line decides these hosts");
    Result<> all;
    for (const auto host : split(*listed, ",")) {
      if (const auto added = add(host); all && !added) all = added;
    }
    return all;
  }

  std::vector<std::string> hosts;

 private:
  /// Empty unless there is just one, besides those of steps.
  std::string only_list_of(const Line& line) const {
    std::vector<std::string> names{line.words.begin() + 1, line.words.end()};
    std::erase_if(names, [&](const std::string& name) {
      return lists_.is_step(name, "SslBump1") || lists_.is_step(name, "SslBump2") || lists_.is_step(name, "SslBump3");
    });
    return names.empty() ? "all" : names.size() == 1 ? to_lower(names[0]) : "";
  }

  Result<> add(std::string_view host) {
    const auto name = parse_certified_name(host);
    if (!name) return error("no certificate can name {}", start_of(host));
    if (spared_.overlaps(*name)) return error("{} is not decrypted, since an earlier line spares some of it", *name);
    if (hosts.size() == Authority::max_hosts) return error("only {} hosts can be decrypted", Authority::max_hosts);
    hosts.push_back(*name);
    return {};
  }

  const Lists& lists_;
  DomainSet spared_;
  std::set<std::string> seen_;
  /// The list of the tunnels that come this far, less those in `spared_`. Empty if that is not known.
  std::string remaining_list_ = "all";
};

}  // namespace

std::vector<std::string> convert_decryption(Draft& draft, const Lists& lists, const std::string& authority) {
  const bool has_port = std::ranges::any_of(draft.lines(), [](const Line& line) {
    return line.directive.ends_with("_port") && (line.has("ssl-bump") || line.has("sslBump"));
  });
  BumpReader reader{lists};
  for (const Line* line : draft.take({"ssl_bump"})) {
    if (!has_port) {
      draft.note(*line, Fate::no_effect, "no port has ssl-bump");
    } else if (line->words.size() < 2) {
      draft.note(*line, Fate::left_out, "write an action and a list");
    } else if (!is_among(line->words[0], "bump stare server-first client-first")) {
      reader.spare(*line);
    } else if (line->words[0] == "stare") {
      draft.note(*line, Fate::no_effect, "only the lines with 'bump' name what is decrypted");
    } else if (const auto added = reader.bump(*line); !added) {
      draft.note(*line, Fate::left_out, added.error().message);
    } else if (authority.empty()) {
      draft.note(*line, Fate::left_out, "decrypting needs a new certificate authority; import with --authority DIR");
    }
  }
  if (authority.empty() || reader.hosts.empty()) return {};
  draft.set("authority", authority);
  draft.set("decrypt", joined(reader.hosts, ","));
  return std::move(reader.hosts);
}

}  // namespace translucent::cli::squid
