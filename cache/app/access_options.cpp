#include "cache/app/access_options.h"

#include "common/error.h"

namespace translucent::cache {
namespace {

Result<std::shared_ptr<const PasswordFile>> load_passwords(std::string_view file) {
  const auto lines = read_config(file);
  auto passwords = lines ? PasswordFile::parse(*lines) : lines.error();
  if (!passwords) return passwords.error();
  return std::make_shared<const PasswordFile>(std::move(*passwords));
}

}  // namespace

void add_access_options(Options& options, Config& config) {
  ClientRules& rules = config.groups.rules;
  const auto into = [&config](std::vector<std::string>& list) {
    return [&config, &list](std::string_view text) -> Result<> {
      using Unknown = ClientGroups::Unknown;
      const auto ranges =
          config.groups.rules.groups.ranges_in(text, config.groups.url ? Unknown::empty : Unknown::refused);
      if (!ranges) return ranges.error();
      list.emplace_back(text);
      return {};
    };
  };
  options.add_each({"group-file", "FILE", "read groups from FILE, one a line"}, [&rules](std::string_view file) {
    const auto lines = read_config(file);
    return lines ? rules.groups.define_all(*lines) : lines.error();
  });
  options.add({"group-url", "URL", "fetch more groups from there"}, config.groups.url, parse_url);
  options.add({"group-refresh", "TIME", "how often", "5m"}, config.groups.refresh, parse_timeout);
  options.add_each({"group", "NAME=CIDR,...", "name some clients, for --allow and --deny"},
                   std::bind_front(&ClientGroups::define, &rules.groups));
  options.add_each({"allow", "CIDR|GROUP", "who may use the cache", "loopback private"}, into(rules.allow));
  options.add_each({"deny", "CIDR|GROUP", "who may not, whatever --allow says"}, into(rules.deny));
  options.add_each({"allow-destination", "HOST|.DOMAIN|CIDR", "go only here (default: anywhere)"},
                   std::bind_front(&HostList::add, &config.client.destinations.allowed));
  options.add_each({"deny-destination", "HOST|.DOMAIN|CIDR", "never go here"},
                   std::bind_front(&HostList::add, &config.client.destinations.denied));
  options.add_each({"allow-port", "PORT[-PORT],...", "go only to these ports (default: any)"},
                   std::bind_front(&PortList::add, &config.client.destinations.ports));
  options.add_each({"connect-port", "PORT[-PORT],...", "where CONNECT and mirror paths may go", "443"},
                   std::bind_front(&PortList::add, &config.client.connect_ports));
  options.add_list({"access", "'allow|deny CONDITION...'",
                    "a rule for the requests that the lists above let in. The first whose conditions all hold decides, "
                    "and with none a request is refused. "
                    "Each is from=CIDR|GROUP, to=HOST|.DOMAIN|CIDR, port=PORT[-PORT], method=NAME or user=NAME|*, with "
                    "a list after it, or url=PATTERN. A ! before it means not"},
                   config.client.destinations.rules,
                   [&rules](std::string_view text) { return AccessRule::parse(text, rules.groups); });
  options.add({"proxy-users", "FILE",
               "ask clients for a password from this htpasswd file: all of them, unless an --access rule has user="},
              config.client.passwords, load_passwords);
  options.add_list({"upstream-login", "'HOST[/PATH] file=FILE for=CIDR|GROUP|user:NAME,...'",
                    "download from there with the login in FILE, for these clients. FILE has USER:PASSWORD, a token or "
                    "a header, and may change at any time"},
                   config.client.upstream_logins,
                   [&rules](std::string_view text) { return UpstreamLogin::parse(text, rules.groups); });
  options.add_need("group-refresh", {"group-url"});
}

Result<> finish_access(Config& config) {
  ClientSettings& client = config.client;
  client.clients = config.groups.rules.resolve_without_list();
  std::vector<AccessRule>& rules = client.destinations.rules;
  const bool names_users = std::ranges::any_of(rules, &AccessRule::names_users);
  if (names_users && !client.passwords) return error("an --access rule has user=, which needs --proxy-users FILE");
  for (const UpstreamLogin& login : client.upstream_logins) {
    if (const auto loaded = login.file->load(); !loaded) return error("--upstream-login: {}", loaded.error().message);
  }
  if (client.has_upstream_login_for_users() && !client.passwords)
    return error("an --upstream-login is for a user:, which needs --proxy-users FILE");
  if (client.passwords && !names_users) {
    if (rules.empty()) rules.push_back(valid(AccessRule::parse("allow", {})));
    rules.insert(rules.begin(), valid(AccessRule::parse("deny !user=*", {})));
  }
  return {};
}

std::vector<std::string> access_warnings(const Config& config) {
  for (const UpstreamLogin& login : config.client.upstream_logins) {
    const ClientSettings& client = config.client;
    const http::Url& place = login.place;
    const bool is_opened = client.tls.decrypted_hosts.has_host(place.host) && client.allows_port(place.port);
    if (place.secure && !is_opened && !client.mirrors(place) && !client.https_only_hosts.has_host(place.host)) {
      return {fmt::format(
          "--upstream-login {} has no effect until --mirror or --decrypt has that host, and --connect-port its port",
          place.authority())};
    }
  }
  const std::set<Prefix> allowed{config.client.clients.allowed.begin(), config.client.clients.allowed.end()};
  for (const AccessRule& rule : config.client.destinations.rules) {
    for (const Prefix& range : config.groups.url ? std::vector<Prefix>{} : rule.allowed_ranges()) {
      const auto overlaps = [&](const Prefix& other) {
        return other.contains(range.base) || range.contains(other.base);
      };
      if (!allowed.contains(range) && std::ranges::none_of(allowed, overlaps))
        return {fmt::format("an --access rule allows {}, which has no effect until --allow has it too", range)};
    }
  }
  return {};
}

}  // namespace translucent::cache
