#include "cfp/config.h"

#include <net/if.h>
#include <unistd.h>

#include <set>

#include "common/daemon/admin_ports.h"
#include "common/daemon/admin_server.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cfp {
namespace {

Result<IpAddress> parse_host(std::string_view text) {
  if (split(text, ", ").size() > 1) return error("'{}' is more than one address; repeat the option for each", text);
  if (const auto extra = text.find_first_of("%/"); extra != std::string_view::npos) {
    return error("write '{}' without the '{}'", text, text.substr(extra));
  }
  auto address = IpAddress::parse(text);
  if (address && (!address->is_unicast() || address->is_loopback())) {
    return error("{} names no host on the network", *address);
  }
  return address;
}

Result<Role> parse_role(std::string_view text) {
  if (equal_ignoring_case(text, "representative")) return Role::representative;
  if (equal_ignoring_case(text, "backup")) return Role::backup;
  return error("'{}' is neither representative nor backup", text);
}

Result<std::string> parse_interface(std::string_view text) {
  if (text.empty() || text.size() >= IFNAMSIZ) return error("'{}' cannot name an interface; see 'ip link'", text);
  return std::string{text};
}

Result<Duration> parse_timer(std::string_view text) {
  auto duration = parse_duration(text);
  if (duration && (*duration < 10ms || *duration > 1h)) return error("'{}' is not between 10ms and 1h", text);
  return duration;
}

Result<std::vector<std::string>> parse_command(std::string_view text) {
  const auto words = split(text);
  if (words.empty()) return error("the command is missing");
  const std::string program{words.front()};
  const auto is_program = [&](const std::filesystem::path& directory) {
    std::error_code unreadable;
    return is_regular_file(directory / program, unreadable) && access((directory / program).c_str(), X_OK) == 0;
  };
  const char* path = program.find('/') == std::string::npos ? getenv("PATH") : ".";
  if (std::ranges::none_of(split(path != nullptr ? path : "/bin:/usr/bin", ":"), is_program)) {
    return error("cannot run {}; give an executable file", program);
  }
  return std::vector<std::string>{words.begin(), words.end()};
}

Result<> check_members(const Config& config) {
  if (config.role.has_value() != config.peer.has_value()) return error("--role and --peer need each other");
  if (config.role && !config.members.empty()) {
    return error("give either --member for each member, or --role and --peer");
  }
  if (!config.role && (config.members.size() < 2 || config.members.size() > max_members)) {
    return error("a cluster has 2 to {} members, not {}; give --member ADDR for each, this host included", max_members,
                 config.members.size());
  }

  std::vector<IpAddress> hosts = config.role ? std::vector{*config.peer} : config.members;
  hosts.insert(hosts.end(), config.witnesses.begin(), config.witnesses.end());
  std::set<IpAddress> seen{config.cluster->address};
  for (const IpAddress& host : hosts) {
    if (!seen.insert(host).second) {
      return error("{} is given twice; the cluster, each member and each witness need addresses of their own", host);
    }
    if (host.is_v4() != hosts.front().is_v4()) return error("members and witnesses must be all IPv4 or all IPv6");
  }
  return {};
}

/// The one that has the most leading bits in common with `peer`, which is the one on its subnet.
std::optional<IpAddress> facing(const IpAddress& peer, std::span<const IpAddress> addresses) {
  const auto distance = [&](const IpAddress& address) {
    IpAddress::V6 bits{};
    std::ranges::transform(address.v6(), peer.v6(), bits.begin(), std::bit_xor{});
    return bits;
  };
  const auto nearest = std::ranges::min_element(addresses, {}, distance);
  return nearest != addresses.end() && nearest->is_v4() == peer.is_v4() ? std::optional{*nearest} : std::nullopt;
}

}  // namespace

Result<ClusterAddress> ClusterAddress::parse(std::string_view text) {
  const auto address = parse_host(cut(text, '/').first);
  if (!address) return address.error();
  const auto prefix = Prefix::parse(text);
  if (!prefix) return prefix.error();
  if (text.find('/') == std::string_view::npos || prefix->length == 0) {
    return error("'{}' needs the length of its subnet, as in {}/{}", text, *address, address->is_v4() ? 24 : 64);
  }
  const std::uint32_t host_bits = address->is_v4() && prefix->length <= 30 ? UINT32_MAX >> prefix->length : 0;
  const std::uint32_t host = ByteReader{address->v4()}.number<std::uint32_t>() & host_bits;
  if (host_bits != 0 && (host == 0 || host == host_bits)) {
    return error("'{}' stands for a whole subnet; give one host's address", text);
  }
  return ClusterAddress{*address, prefix->length};
}

Options Config::options() {
  Options options;
  options.add({"cluster-ip", "ADDR/LEN", "the address that clients use"}, cluster, ClusterAddress::parse);
  options.add({"interface", "NAME", "the interface that gets it, and carries the pings"}, interface, parse_interface);
  options.add_list({"member", "ADDR", "each member, in order of priority; the same on all"}, members, parse_host);
  options.add({"role", "representative|backup", "for two members, in place of --member"}, role, parse_role);
  options.add({"peer", "ADDR", "the other member, with --role"}, peer, parse_host);
  options.add({"poll-interval", "TIME", "how often to ping the others", "100ms"}, timing.poll_interval, parse_timer);
  options.add({"ping-timeout", "TIME", "the silence after which a member is lost; two intervals at least", "300ms"},
              timing.ping_timeout, parse_timer);
  options.add({"announce-interval", "TIME",
               "how often the holder tells its neighbours again (default: 1s for IPv4, never for IPv6)"},
              announce_interval, parse_timer);
  options.add({"preempt-delay", "TIME", "how long a preferred member must be steady to get the address back", "2s"},
              timing.preempt_delay, parse_duration);
  options.add_switch("no-preempt", "leave the address where it is when a preferred member returns", no_preempt);
  options.add_switch("no-conflict-check", "take the address even if another host answers for it", no_conflict_check);
  options.add({"check-http", "URL", "hold the address only while this answers 2xx"}, check.url, HttpUrl::parse);
  options.add({"check-interval", "TIME", "how often to ask it", "100ms"}, check.interval, parse_timer);
  options.add({"check-timeout", "TIME", "how long it may take to answer", "1s"}, check.timeout, parse_timer);
  options.add_need("check-interval", {"check-http"});
  options.add_need("check-timeout", {"check-http"});
  options.add_list({"witness", "ADDR", "hold the address only while one of these answers pings"}, witnesses,
                   parse_host);
  options.add({"key-file", "FILE", "sign pings, and take only signed ones"}, keyring, Keyring::load);
  options.add({"notify", "COMMAND", "run with STATE and ADDR as last arguments, on each change"}, notify,
              parse_command);
  add_admin_option(options, admin, default_admin<cfpd_admin_port>());
  add_admin_token_option(options, admin_token);
  return options;
}

Result<> Config::finish() {
  if (!cluster) return error("the cluster needs an address; give --cluster-ip ADDR/LEN");
  if (interface.empty()) return error("give --interface NAME, the one on the cluster's subnet");
  if (witnesses.size() > max_members) return error("more than {} witnesses", max_members);
  if (check.url && check.url->server.address == cluster->address) {
    return error("--check-http would ask whoever holds the address; ask this member's own cache, at 127.0.0.1");
  }
  return check_members(*this);
}

bool Config::may_be_self(const IpAddress& own) const {
  if (!peer) return std::ranges::count(members, own) > 0;
  return own != cluster->address && own.is_v4() == peer->is_v4() && own.is_link_local() == peer->is_link_local();
}

Result<Settings> Config::settings_for(std::span<const IpAddress> own_addresses) const {
  std::vector<IpAddress> candidates{own_addresses.begin(), own_addresses.end()};
  std::erase_if(candidates, [this](const IpAddress& own) { return !may_be_self(own); });

  Settings settings = timing;
  settings.cluster = cluster->address;
  settings.announce_interval = announce_interval.value_or(timing.announce_interval);
  settings.repeats_announcements = announce_interval || cluster->address.is_v4();
  settings.preempts = !no_preempt;
  settings.has_witness = !witnesses.empty();
  if (role) {
    const auto self = facing(*peer, candidates);
    if (!self) return error("{} has no address from which to reach {}", interface, *peer);
    if (self == peer) return error("--peer {} is this host; give the other member's address", *peer);
    settings.self = *self;
    settings.members = role == Role::representative ? std::vector{*self, *peer} : std::vector{*peer, *self};
  } else {
    if (candidates.empty()) return error("no --member is an address of {}; list this host too", interface);
    if (candidates.size() > 1) return error("{} and {} are both this host; list it once", candidates[0], candidates[1]);
    settings.self = candidates.front();
    settings.members = members;
  }
  return settings;
}

}  // namespace translucent::cfp
