// To a client, all mirrored hosts are one server. So pip, for one, sends the password of a private index to a public
// index beside it. This remembers which host a client has first sent a credential to. Any other gets it only after
// asking, with a 401.
#pragma once

#include <mutex>
#include <set>

#include "common/address.h"
#include "common/clock.h"
#include "common/lru_map.h"
#include "common/tls/certificate.h"

namespace translucent::cache {

/// It keeps only hashes. Safe on any thread.
class MirrorCredentials {
 public:
  /// Whether `host` may have the credential unasked.
  bool is_meant_for(const IpAddress& client, std::string_view credential, const std::string& host, Instant now) {
    const std::scoped_lock lock{mutex_};
    Owners& owners = owners_of(client, credential, now);
    if (owners.hosts.empty()) owners.hosts.insert(host);
    return owners.hosts.contains(host);
  }

  void note_challenge(const IpAddress& client, std::string_view credential, const std::string& host, Instant now) {
    const std::scoped_lock lock{mutex_};
    if (Owners& owners = owners_of(client, credential, now); owners.hosts.size() < max_hosts) owners.hosts.insert(host);
  }

 private:
  static constexpr std::size_t max_hosts = 8;
  /// Without use.
  static constexpr Duration lifetime = 1h;

  struct Owners {
    std::set<std::string> hosts;
    Instant expires;
  };

  Owners& owners_of(const IpAddress& client, std::string_view credential, Instant now) {
    Owners& owners = owners_[{client, sha256_of(credential)}];
    if (now >= owners.expires) owners.hosts.clear();
    owners.expires = now + lifetime;
    return owners;
  }

  std::mutex mutex_;
  LruMap<std::pair<IpAddress, std::string>, Owners> owners_{16'384};
};

}  // namespace translucent::cache
