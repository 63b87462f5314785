#include "netns-testbed/origin_tls.h"

#include <openssl/ssl.h>

#include "common/error.h"
#include "common/tls/authority.h"

namespace translucent::testbed {
namespace {

std::filesystem::path authority_of(const Site& site) {
  return site.files() / "origins";
}

}  // namespace

bool wants_https(const Node& node) {
  return node.role == Role::origin && std::ranges::count(node.arguments, "--https") > 0;
}

void make_origin_authority(const Site& site, const Topology& topology) {
  if (std::ranges::none_of(topology.nodes, wants_https)) return;
  Words names{".test"};
  for (const Node& node : topology.nodes) {
    if (wants_https(node)) names.insert(names.end(), {node.name, node.name + ".test"});
  }
  valid(Authority::create(authority_of(site), names, std::chrono::days{365}, WallClock::now()));
}

HttpServer::TlsMaker origin_tls(const Site& site, const std::string& node) {
  const Authority authority = valid(Authority::load(authority_of(site)));
  const std::shared_ptr<SSL_CTX> context{SSL_CTX_new(TLS_server_method()), SSL_CTX_free};
  SSL_CTX_use_cert_and_key(context.get(), authority.listed_certificate(node, WallClock::now()).get(),
                           authority.listed_key().get(), nullptr, 1);
  return [context] {
    std::shared_ptr<SSL> ssl{SSL_new(context.get()), SSL_free};
    SSL_set_accept_state(ssl.get());
    return ssl;
  };
}

}  // namespace translucent::testbed
