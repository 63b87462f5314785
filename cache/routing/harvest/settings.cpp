#include "cache/routing/harvest/settings.h"

#include "common/error.h"
#include "common/text.h"
#include "common/tls/base64.h"
#include "common/units.h"

namespace translucent::cache {

namespace {

constexpr std::size_t max_peers = 64;
constexpr std::size_t max_login_size = 4096;

/// RFC 7617. No message quotes `text`.
Result<std::string> basic_credentials(std::string_view text) {
  if (text.find(':') == std::string_view::npos || text.size() > max_login_size) {
    return error("a login is USER:PASSWORD, of 4 KiB at most");
  }
  return "Basic " + base64_of(text);
}

Result<> take_setting(Peer& peer, std::string_view word) {
  const auto [key, value] = cut(word, '=');
  if (equal_ignoring_case(key, "domains")) return peer.domains.add(value);
  if (equal_ignoring_case(key, "not-domains")) return peer.not_domains.add(value);
  const bool is_login = equal_ignoring_case(key, "login");
  if ((is_login || equal_ignoring_case(key, "login-file")) && !(peer.login.empty() && peer.login_file.empty())) {
    return error("a peer has one login; keep one of login= and login-file=");
  }
  if (is_login) {
    auto credentials = basic_credentials(percent_decoded(value));
    if (!credentials) return credentials.error();
    peer.login = std::move(*credentials);
  } else if (equal_ignoring_case(key, "login-file") && !value.empty()) {
    peer.login_file = value;
  } else if (equal_ignoring_case(word, "multicast")) {
    peer.is_in_group = true;
  } else if (!peer.login.empty()) {
    return error("an unknown setting follows login=; write a space in a password as %20");
  } else {
    return error("unknown setting '{}'; a peer takes domains=, not-domains=, multicast, login= and login-file=",
                 cut(key, ':').first);
  }
  return {};
}

}  // namespace

Result<Peer> Peer::parse(std::string_view text) {
  const auto words = split(text);
  const auto place = words.empty() ? "" : words.front();
  const auto last_colon = place.rfind(':');
  const auto http = HostPort::Parser{}(place.substr(0, last_colon));
  const auto icp_port = parse_number<std::uint16_t>(place.substr(last_colon + 1));
  if (place.find_first_of("@=") != std::string_view::npos) {
    return error("a peer begins with HOST:HTTP:ICP; write a login after that, as login=USER:PASSWORD");
  }
  if (!http || http->port == 0 || !icp_port) {
    return error("'{}' is not HOST:HTTP:ICP; write it like cache.lan:3128:3130, with 0 for no ICP", place);
  }

  Peer peer{*http, *icp_port};
  for (const auto word : std::span{words}.subspan(1)) {
    if (const auto taken = take_setting(peer, word); !taken) return taken.error();
  }
  return peer;
}

Result<> Peer::read_login_file() {
  if (login_file.empty()) return {};
  const auto content = read_small_file(login_file);
  if (!content) return content.error();
  // Not as a config file is read: a password may hold " #".
  const std::string text = decoded_text(*content);
  const auto lines = split(trim(text), "\r\n");
  auto credentials = basic_credentials(lines.size() == 1 ? lines.front() : "");
  if (!credentials) return error("{} needs one line, USER:PASSWORD", login_file);
  login = std::move(*credentials);
  return {};
}

void HierarchySettings::add_options(Options& options) {
  const auto add_peer = [this](bool is_parent, std::string_view text) -> Result<> {
    auto peer = Peer::parse(text);
    if (!peer) return peer.error();
    if (!is_parent && peer->icp_port == 0) {
      return error("a sibling is used only when it says HIT, so it needs an ICP port");
    }
    if (std::ranges::count(peers, peer->http, &Peer::http) > 0) {
      return error("{} is a peer twice; keep one", peer->http.to_string());
    }
    if (peers.size() == max_peers) return error("more than {} peers", max_peers);
    if (auto read = peer->read_login_file(); !read) return read;
    peer->is_parent = is_parent;
    peers.push_back(std::move(*peer));
    return {};
  };
  options.add_each(
      {"parent", "'HOST:HTTP:ICP [SETTING]...'",
       "a cache that fetches misses for this one; ICP port 0 if it has none. The settings are "
       "domains=HOST|.DOMAIN,..., not-domains=HOST|.DOMAIN,..., multicast, login=USER:PASSWORD and login-file=FILE"},
      std::bind_front(add_peer, true));
  options.add_each(
      {"sibling", "'HOST:HTTP:ICP [SETTING]...'", "a cache that gives what it has stored; with the same settings"},
      std::bind_front(add_peer, false));
  options.add_list({"stop-list", "TEXT", "fetch URLs that hold this from their origins"}, stop_list, parse_text);
  options.add_switch("never-direct", "reach all other origins only through parents", is_never_direct);
  options.add_switch("origin-echo", "go direct if the origin's echo port answers before any peer has a hit",
                     echoes_origin);
  options.add({"peer-timeout", "TIME", "how long to wait for peers (default: by their round trips, 2s at most)"},
              fixed_timeout, parse_duration);
}

bool HierarchySettings::is_on_stop_list(const http::Url& url) const {
  if (stop_list.empty()) return false;
  const std::string text = url.to_string();
  return std::ranges::any_of(stop_list, [&](const std::string& part) { return text.find(part) != std::string::npos; });
}

std::vector<Peer> HierarchySettings::peers_for(std::string_view host) const {
  const auto is_bound = [&](const Peer& peer) {
    return peer.domains.has_host(host) && !peer.not_domains.has_host(host);
  };
  const bool has_bound_parent =
      std::ranges::any_of(peers, [&](const Peer& peer) { return peer.is_parent && is_bound(peer); });
  std::vector<Peer> chosen;
  std::ranges::copy_if(peers, std::back_inserter(chosen), [&](const Peer& peer) {
    const bool takes_any = peer.domains.is_empty() && !peer.not_domains.has_host(host);
    return is_bound(peer) || (takes_any && !(peer.is_parent && has_bound_parent));
  });
  return chosen;
}

}  // namespace translucent::cache
