#pragma once

#include "cache/access/destinations.h"
#include "cache/http/url.h"
#include "common/clock.h"
#include "common/config/options.h"
#include "common/host_port.h"

namespace translucent::cache {

/// Another cache that the operator has named.
struct Peer {
  HostPort http;
  std::uint16_t icp_port = 0;  ///< 0 if it speaks no ICP.
  bool is_parent = false;
  /// It is asked only about these, and other parents then are not.
  HostList domains;
  HostList not_domains;
  /// It hears the queries that go to the group.
  bool is_in_group = false;
  /// The value of Proxy-Authorization, or empty. It is a secret.
  std::string login;
  std::string login_file;

  /// "HOST:HTTP:ICP [domains=LIST] [not-domains=LIST] [multicast] [login=USER:PASSWORD] [login-file=FILE]"
  static Result<Peer> parse(std::string_view text);
  /// Fills `login` from `login_file`, if there is one.
  Result<> read_login_file();
};

struct HierarchySettings {
  std::vector<Peer> peers;
  std::vector<std::string> stop_list;
  bool is_never_direct = false;
  bool echoes_origin = false;
  std::optional<Duration> fixed_timeout;

  void add_options(Options& options);

  bool is_on_stop_list(const http::Url& url) const;
  /// In the order given.
  std::vector<Peer> peers_for(std::string_view host) const;
};

}  // namespace translucent::cache
