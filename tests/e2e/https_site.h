// What the tests of https share: keys, an authority, and clients that speak TLS.
#pragma once

#include "tests/e2e/support.h"

namespace translucent::testbed {

/// Writes {files}/peer-key and {files}/other-key, and an authority for ".test" into {files}/authority.
void make_keys(const Testbed& net);

/// For a cache that mirrors and opens ".test", and trusts the testbed's origins.
inline constexpr std::string_view serving_https =
    "--mirror .test --decrypt .test --authority {files}/authority --ca-file {files}/origins/root.pem ";
/// For one that serves TLS on port 3129, as cache.test.
inline constexpr std::string_view listening_for_tls =
    "--tls-listen 3129 --tls-certificate {files}/cache.pem --tls-key {files}/cache.key ";

/// Writes {files}/NAME.pem and {files}/NAME.key for NAME.test, from the authority in a directory of {files}.
void write_certificate(const Testbed& net, std::string_view authority, const std::string& name);

/// A client, a cache that serves https in every way, and the origins index.test and store.test, on one link.
struct HttpsSite : testing::Test {
  HttpsSite();

  void start_with(std::string_view options);

  /// Each takes "HOST/PATH".
  HttpMessage by_mirror(std::string_view url, Words arguments = {}) const;
  HttpMessage by_tunnel(std::string_view url, Words arguments = {}) const;
  HttpMessage by_tls_port(std::string_view url, Words arguments = {}) const;

  /// A connection inside an opened tunnel, with no check of the certificate. `protocols` is as in ALPN. Throws if the
  /// handshake fails.
  HttpStream open_tunnel(std::string_view host, std::string_view server_name, std::string_view protocols = {}) const;

  double handshakes(std::string_view result) const;
  double stored() const { return net.metric("cache", "translucent_cache_memory_objects"); }
  std::string root() const { return net.file("authority/root.pem"); }

  Testbed net;
};

}  // namespace translucent::testbed
