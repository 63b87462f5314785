#include "netns-testbed/origin_tls.h"

#include <openssl/ssl.h>

#include "common/error.h"
#include "common/tls/authority.h"

namespace translucent::testbed {
namespace {

std::filesystem::path authority_of(const Site& site) {
  return site.files() / "origins";
}

struct Credentials {
  PrivateKey key = new_private_key();
  Certificate intermediate;
  Certificate for_name;
  Certificate for_test_name;
};

int choose_certificate(SSL* ssl, void* data) {
  const auto& own = *static_cast<const Credentials*>(data);
  const char* const name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
  const Certificate& chosen =
      name != nullptr && std::string_view{name}.ends_with(".test") ? own.for_test_name : own.for_name;
  SSL_use_cert_and_key(ssl, chosen.get(), own.key.get(), nullptr, 1);
  return static_cast<int>(SSL_add1_chain_cert(ssl, own.intermediate.get()));
}

}  // namespace

bool wants_https(const Node& node) {
  return node.role == Role::origin && std::ranges::count(node.arguments, "--https") > 0;
}

void make_origin_authority(const Site& site, const Topology& topology) {
  if (std::ranges::none_of(topology.nodes, wants_https)) return;
  Words names{".test"};
  for (const Node& node : topology.nodes) {
    if (wants_https(node)) names.push_back(node.name);
  }
  valid(Authority::create(authority_of(site), names, std::chrono::days{365}, WallClock::now()));
}

HttpServer::TlsMaker origin_tls(const Site& site, const std::string& node) {
  const Authority authority = valid(Authority::load(authority_of(site)));
  const auto own = std::make_shared<Credentials>();
  own->intermediate = authority.intermediate();
  own->for_name = authority.issue(node, own->key, WallClock::now());
  own->for_test_name = authority.issue(node + ".test", own->key, WallClock::now());

  const std::shared_ptr<SSL_CTX> context{SSL_CTX_new(TLS_server_method()), SSL_CTX_free};
  SSL_CTX_set_cert_cb(context.get(), choose_certificate, own.get());
  return [context, own] {
    std::shared_ptr<SSL> ssl{SSL_new(context.get()), SSL_free};
    SSL_set_accept_state(ssl.get());
    return ssl;
  };
}

}  // namespace translucent::testbed
