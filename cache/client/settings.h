#pragma once

#include <algorithm>

#include "cache/access/clients.h"
#include "cache/access/destinations.h"
#include "cache/access/passwords.h"
#include "cache/access/upstream_logins.h"
#include "cache/client/client_count.h"
#include "cache/formats/url_patterns.h"
#include "cache/http/url.h"
#include "cache/net/tls/server.h"
#include "common/clock.h"
#include "common/host_port.h"

namespace translucent::cache {

struct TlsSettings {
  /// A CONNECT to these is opened.
  HostList decrypted_hosts;
  std::shared_ptr<CertificateTable> certificates;
  /// For --tls-listen.
  TlsContext listener;
  std::optional<PeerKeys> peer_keys;
  bool avoids_kernel = false;
};

/// Who may use the cache, for what, and how.
struct ClientSettings {
  ClientAccess clients;
  DestinationAccess destinations;
  PortList connect_ports;
  std::shared_ptr<const PasswordFile> passwords;
  std::vector<UpstreamLogin> upstream_logins;
  HostList never_stored_hosts;
  std::vector<formats::UrlPattern> never_stored_urls;
  HostList https_only_hosts;
  std::optional<http::Url> accelerated;
  HostList mirrored_hosts;
  /// Its origin, for /v2/ paths that name no registry.
  std::optional<http::Url> default_registry;
  bool follows_redirects = true;
  std::vector<formats::UrlPattern> followed_redirects;
  std::vector<formats::SameContentRule> same_content;
  TlsSettings tls;
  std::vector<HostPort> pac_caches;
  ClientCount::Limits connections;
  Duration timeout{};
  /// Another for each time that the config is read.
  std::uint64_t id = 0;
  bool logs_requests = false;
  bool knows_formats = true;
  /// Packages, packs and what signed links lead to.
  bool stores_private_files = true;

  bool allows_port(std::uint16_t port) const { return connect_ports.has(port); }
  bool has_upstream_login_for_users() const {
    return std::ranges::any_of(upstream_logins, [](const UpstreamLogin& login) { return !login.users.empty(); });
  }

  /// Whether a Proxy-Authorization is worth checking, although no access rule needs it.
  bool wants_user_of(std::string_view login) const { return !login.empty() && has_upstream_login_for_users(); }

  bool never_stores(const http::Url& url) const {
    return (!never_stored_hosts.is_empty() && never_stored_hosts.has_host(url.host)) ||
           (!never_stored_urls.empty() && formats::is_any_found_in_readings(never_stored_urls, url));
  }

  bool is_mirror() const { return !mirrored_hosts.is_empty() || default_registry; }

  /// Whether a mirror path may lead to this origin.
  bool mirrors(const http::Url& url) const {
    if (default_registry && url.has_origin_of(*default_registry)) return true;
    return url.secure && mirrored_hosts.has_host(url.host) && (url.port == 443 || allows_port(url.port));
  }

  /// Puts https in place of http, if the host is one of `https_only_hosts`.
  void upgrade(http::Url& url) const {
    if (url.secure || !https_only_hosts.has_host(url.host)) return;
    url.secure = true;
    if (url.port == 80) url.port = 443;
  }
};

}  // namespace translucent::cache
