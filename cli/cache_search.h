// How `find-proxy`, `env` and `run` find a cache, with the options that they share.
#pragma once

#include "cli/icp_query.h"
#include "cli/invocation.h"
#include "cli/proxy_address.h"
#include "common/wire/keyring.h"

namespace translucent::cli {

/// A cache that has just answered.
struct LiveCache {
  Endpoint proxy;
  /// The fingerprint of its authority's root, if it opens tunnels.
  std::string authority;
};

class CacheSearch {
 public:
  /// Declares its options, whose defaults come from a file, since apt passes none.
  explicit CacheSearch(Invocation& call);

  /// That of --proxy, or else the one that a router names on the way to `target`.
  std::optional<Endpoint> nearest(const Target& target) const;
  /// The same toward the first of `targets` that has one, if its health page answers.
  std::optional<LiveCache> live_cache(std::span<const Target> targets) const;
  /// Of a cache that one of those has found, with the login of --proxy.
  ProxyAddress address_of(const Endpoint& cache) const;

  const std::optional<ProxyAddress>& given_proxy() const { return proxy_; }
  const std::string& ca_file() const { return ca_file_; }

 private:
  std::optional<LiveCache> check_health(const Endpoint& proxy) const;

  Duration timeout_{};
  std::vector<Prefix> trusted_;
  std::optional<Keyring> keyring_;
  std::optional<ProxyAddress> proxy_;
  std::string ca_file_;
};

}  // namespace translucent::cli
