#include "tests/e2e/https_site.h"

#include <openssl/ssl.h>

#include "common/bytes.h"
#include "common/tls/authority.h"

namespace translucent::testbed {

void make_keys(const Testbed& net) {
  write_file(net.file("peer-key"), std::string(64, 'a'));
  write_file(net.file("other-key"), std::string(64, 'b'));
  valid(Authority::create(net.file("authority"), Words{".test"}, std::chrono::days{365}, WallClock::now()));
}

void write_certificate(const Testbed& net, std::string_view authority, const std::string& name) {
  const Authority issuer = valid(Authority::load(net.file(authority)));
  const PrivateKey key = new_private_key();
  write_file(net.file(name + ".pem"),
             to_pem(issuer.issue(name + ".test", key, WallClock::now())) + to_pem(issuer.intermediate()));
  write_file(net.file(name + ".key"), to_pem(key));
}

HttpsSite::HttpsSite()
    : net{topology("host client\ncache cache\norigin index --https\norigin store --https\nhost mirror\nlink client "
                   "cache index store mirror")} {
  make_keys(net);
  write_certificate(net, "authority", "cache");
  start_with("");
}

void HttpsSite::start_with(std::string_view options) {
  restart(net, "cache", fmt::format("--threads 1 {}{}{}", serving_https, listening_for_tls, options));
}

HttpMessage HttpsSite::by_mirror(std::string_view url, Words arguments) const {
  arguments.push_back(fmt::format("http://cache:3128/{}", url));
  return net.curl("client", arguments);
}

HttpMessage HttpsSite::by_tunnel(std::string_view url, Words arguments) const {
  arguments.insert(arguments.begin(), {"--cacert", root()});
  return net.fetch_from("client", "cache", fmt::format("https://{}", url), arguments);
}

HttpMessage HttpsSite::by_tls_port(std::string_view url, Words arguments) const {
  arguments.insert(arguments.end(), {"--cacert", root(), fmt::format("https://cache.test:3129/{}", url)});
  return net.curl("client", arguments);
}

HttpStream HttpsSite::open_tunnel(std::string_view host, std::string_view server_name,
                                  std::string_view protocols) const {
  HttpStream stream = ask(net, fmt::format("CONNECT {}:443 HTTP/1.1\r\n\r\n", host));
  if (stream.read_response_head().status != 200) fail("the CONNECT is refused");

  const std::shared_ptr<SSL_CTX> context{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
  const std::shared_ptr<SSL> tls{SSL_new(context.get()), SSL_free};
  SSL_set_connect_state(tls.get());
  SSL_set_tlsext_host_name(tls.get(), std::string{server_name}.data());
  if (!protocols.empty()) SSL_set_alpn_protos(tls.get(), as_bytes(protocols).data(), protocols.size());
  if (!stream.start_tls(tls)) fail("the handshake fails");
  return stream;
}

double HttpsSite::handshakes(std::string_view result) const {
  return net.metric("cache", fmt::format("translucent_cache_tls_handshakes_total{{result=\"{}\"}}", result));
}

}  // namespace translucent::testbed
