#include "cache/app/https_options.h"

#include "cache/net/tls/origin.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

Result<> add_decrypted(std::vector<std::string>& hosts, std::string_view list) {
  const auto members = split(list, ", \t");
  if (members.empty()) return error("the list is empty; write a host like example.org");
  for (const auto member : members) {
    auto name = parse_certified_name(member);
    if (!name) return name.error();
    hosts.push_back(std::move(*name));
  }
  return {};
}

Result<http::Url> parse_registry(std::string_view text) {
  auto url = http::Url::parse(text.starts_with("https://") ? std::string{text} : fmt::format("https://{}", text));
  if (!url || url->target != "/") return error("'{}' is not a host; write one like registry.example", text);
  return url;
}

Result<> add_followed(ClientSettings& client, std::string_view text) {
  if (text == "none") {
    client.follows_redirects = false;
    return {};
  }
  auto pattern = formats::UrlPattern::parse(text);
  if (!pattern) return pattern.error();
  client.followed_redirects.push_back(std::move(*pattern));
  return {};
}

Result<> load_authority(const HttpsFiles& files, TlsSettings& tls) {
  if (files.authority.empty()) {
    if (files.decrypted_hosts.empty()) return {};
    return error("--decrypt needs --authority DIR; make that with 'translucent authority DIR HOST...'");
  }
  auto authority = Authority::load(files.authority);
  if (!authority) return error("--authority: {}", authority.error().message);
  for (const std::string& host : files.decrypted_hosts) {
    if (!authority->covers(host)) {
      return error("--decrypt {0}: the authority in {1} cannot vouch for it; make a new one that lists {0}", host,
                   files.authority);
    }
    if (auto added = tls.decrypted_hosts.add(host); !added) return added;
  }
  tls.certificates = std::make_shared<CertificateTable>(std::move(*authority));
  return {};
}

Result<> load_listener(const Config& config, TlsSettings& tls) {
  const HttpsFiles& files = config.https;
  if (config.fixed.tls_listen.empty() && files.certificate.empty() && files.key.empty()) return {};
  if (files.certificate.empty() || files.key.empty())
    return error("--tls-listen needs both --tls-certificate and --tls-key");
  auto context = make_listener_context(files.certificate, files.key);
  if (!context) return context.error();
  tls.listener = std::move(*context);
  return {};
}

}  // namespace

void add_https_options(Options& options, Config& config) {
  HttpsFiles& files = config.https;
  options.add_each({"mirror", "HOST|.DOMAIN", "serve https://HOST/PATH as /HOST/PATH, and a registry as /v2/HOST/NAME"},
                   std::bind_front(&HostList::add, &config.client.mirrored_hosts));
  options.add({"default-registry", "HOST[:PORT]", "the registry for /v2/ paths that name none, as dockerd's do"},
              config.client.default_registry, parse_registry);
  options.add_each({"follow-redirects", "PATTERN|none",
                    "follow the redirects of these URLs too, and store where they lead; 'none' turns it off for "
                    "packages and releases"},
                   std::bind_front(add_followed, std::ref(config.client)));
  options.add_list({"same-content", "'PATTERN REPLACEMENT'",
                    "store the files of several mirrors once, under the URL that the replacement makes"},
                   config.client.same_content, formats::SameContentRule::parse);
  options.add_each({"decrypt", "HOST|.DOMAIN", "open a CONNECT to this host, and cache what passes; needs --authority"},
                   std::bind_front(add_decrypted, std::ref(files.decrypted_hosts)));
  options.add({"authority", "DIR", "sign certificates for those with what 'translucent authority' made"},
              files.authority, parse_text);
  options.add_list({"tls-listen", "[ADDR:]PORT", "serve as --listen does, under TLS"}, config.fixed.tls_listen,
                   ListenAddress::parse);
  options.add({"tls-certificate", "FILE", "its certificate and chain, in PEM"}, files.certificate, parse_text);
  options.add({"tls-key", "FILE", "its private key, in PEM"}, files.key, parse_text);
  options.add_switch("no-kernel-tls", "encrypt for clients in the cache, even where the kernel could",
                     config.client.tls.avoids_kernel);
  options.add({"peer-key-file", "FILE", "share https with the caches that have a key in FILE, under TLS"},
              config.routing.peer_keys, PeerKeys::load);
  options.add_each({"clear-https-to", "HOST|CIDR", "ask these caches for https URLs in clear, and believe them"},
                   std::bind_front(&HostList::add, &config.routing.clear_https_caches));
  options.add_each({"upgrade-to-https", "HOST|.DOMAIN", "fetch this host's http URLs over https"},
                   std::bind_front(&HostList::add, &config.client.https_only_hosts));
  options.add_list({"ca-file", "FILE", "trust these authorities beside the system's"}, files.ca_files, parse_text);
}

Result<> finish_https(Config& config) {
  ClientSettings& client = config.client;
  if (client.accelerated && (client.is_mirror() || !config.https.decrypted_hosts.empty())) {
    return error("--accelerate serves one site; leave out --mirror and --decrypt");
  }
  const auto& peer_keys = config.routing.peer_keys;
  const auto& router_keys = config.routing.keyring();
  if (peer_keys && router_keys &&
      std::ranges::any_of(router_keys->keys(), [&](const std::string& key) { return peer_keys->has(key); })) {
    return error(
        "--peer-key-file has the key of --key-file, which routers know too; make another with 'translucent keygen'");
  }
  client.tls.peer_keys = peer_keys;
  config.caching.shares_https = config.routing.shares_https();
  config.caching.trusts_clear = !config.routing.clear_https_caches.is_empty();

  auto context = make_origin_context(config.https.ca_files);
  if (!context) return context.error();
  config.upstream.tls = std::move(*context);
  auto loaded = load_authority(config.https, client.tls);
  return loaded ? load_listener(config, client.tls) : loaded;
}

}  // namespace translucent::cache
