// To a client, all mirrored hosts are one server. So pip, for one, sends the password of a private index to a public
// index beside it. This remembers which host a client has first sent a credential to. Any other gets it only after
// asking, with a 401.
#pragma once

#include <set>

#include "cache/message/request.h"
#include "cache/policy/privacy.h"
#include "cache/sync/expiring_table.h"
#include "common/tls/certificate.h"

namespace translucent::cache {

/// It keeps only hashes. Safe on any thread.
class MirrorCredentials {
 public:
  /// The request's credentials that its host may not have unasked.
  http::Fields meant_for_others(const Request& request, Instant now) {
    http::Fields others;
    for (const http::Field& line : request.head.fields) {
      if (policy::is_credential_field(line.name) && !use(request, line, 1, now)) others.add(line.name, line.value);
    }
    return others;
  }

  void note_challenge(const Request& request, const http::Fields& credentials, Instant now) {
    for (const http::Field& line : credentials) use(request, line, max_hosts, now);
  }

 private:
  static constexpr std::size_t max_hosts = 8;
  /// Without use.
  static constexpr Duration lifetime = 1h;

  /// Whether the request's host is among the credential's owners, which it joins if they are fewer than `most`.
  bool use(const Request& request, const http::Field& credential, std::size_t most, Instant now) {
    const std::pair key{request.client, sha256_of(credential.value)};
    const std::scoped_lock lock{mutex_};
    std::set<std::string> hosts = owners_.find(key, now).value_or(std::set<std::string>{});
    if (hosts.size() < most) hosts.insert(request.url.authority());
    owners_.add(key, now + lifetime, hosts);
    return hosts.contains(request.url.authority());
  }

  std::mutex mutex_;  ///< Two hosts must not both be the first.
  ExpiringTable<std::pair<IpAddress, std::string>, std::set<std::string>> owners_;
};

}  // namespace translucent::cache
