#include "cli/cache_search.h"

#include <future>

#include "common/http/client.h"
#include "common/net/name_lookup.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

constexpr const char* find_proxy_config = "/etc/translucent/find-proxy.conf";

std::optional<Endpoint> named_cache(const Target& target, std::span<const Prefix> trusted,
                                    const std::optional<Keyring>& keyring, Duration timeout) {
  const auto first = ask_toward(target, timeout, icp::option_from_client);
  const auto* answer = first ? std::get_if<icp::NextHop>(&first->message) : nullptr;
  if (answer == nullptr || answer->means_no_cache_ahead() || answer->url != target.disclosed) return std::nullopt;
  // Anyone on the path can answer.
  const Endpoint cache = named_by(*answer);
  const bool is_trusted = keyring ? answer->extensions.signature && keyring->verifies(*first->datagram)
                                  : any_contains(trusted, cache.address);
  if (!is_trusted || !cache.address.is_routed()) return std::nullopt;

  const auto second = ask(cache, icp::NoInterceptQuery{.url = target.disclosed}, timeout);
  const auto* reply = second ? std::get_if<icp::Reply>(&second->message) : nullptr;
  if (reply == nullptr || (reply->opcode != icp::Opcode::hit && reply->opcode != icp::Opcode::miss)) {
    return std::nullopt;
  }
  const IpAddress address =
      reply->extensions.ipv6_next_hop ? IpAddress{*reply->extensions.ipv6_next_hop} : cache.address;
  if (address != cache.address && !any_contains(trusted, address)) return std::nullopt;
  return Endpoint{address, reply->extensions.http_port.value_or(3128)};
}

}  // namespace

CacheSearch::CacheSearch(Invocation& call) {
  Options& options = call.options();
  options.add({"proxy", "[USER:PASSWORD@]HOST[:PORT]", "use this cache, if it answers, and ask no router"}, proxy_,
              ProxyAddress::parse);
  options.add({"ca-file", "FILE", "for env and run: the root.pem of the cache's authority"}, ca_file_, parse_text);
  options.add({"timeout", "TIME", "how long to wait for each answer", "300ms"}, timeout_, parse_duration);
  options.add_each({"trust-next-hop", "CIDR|private", "where a named cache may be (default: private)"},
                   [this](std::string_view text) { return add_ranges(trusted_, text); });
  options.add({"key-file", "FILE", "take only answers that are signed with a key in FILE"}, keyring_, Keyring::load);
  call.read_defaults_from(find_proxy_config);
}

ProxyAddress CacheSearch::address_of(const Endpoint& cache) const {
  return {{cache.address.to_string(), cache.port}, proxy_ ? proxy_->login : std::nullopt};
}

std::optional<Endpoint> CacheSearch::nearest(const Target& target) const {
  if (!proxy_) return named_cache(target, trusted_.empty() ? private_ranges() : trusted_, keyring_, timeout_);
  const auto given = live_cache({});
  return given ? std::optional{given->proxy} : std::nullopt;
}

std::optional<LiveCache> CacheSearch::live_cache(std::span<const Target> targets) const {
  if (proxy_) {
    const auto addresses = resolve(proxy_->place, std::max<Duration>(timeout_, 2s));
    for (const Endpoint& address : addresses ? *addresses : std::vector<Endpoint>{}) {
      if (auto cache = check_health(address)) return cache;
    }
    return std::nullopt;
  }

  // All at once, so that a network with no cache costs one time-out.
  std::vector<std::future<std::optional<Endpoint>>> answers;
  for (const Target& target : targets)
    answers.push_back(std::async(std::launch::async, &CacheSearch::nearest, this, target));
  for (auto& answer : answers) {
    const auto named = answer.get();
    if (auto cache = named ? check_health(*named) : std::nullopt) return cache;
  }
  return std::nullopt;
}

std::optional<LiveCache> CacheSearch::check_health(const Endpoint& proxy) const {
  // A Squid has no such page, and any answer shows that it lives.
  const auto reply =
      HttpClient{HttpUrl::at(proxy, "/.translucent/health")}.ask("GET", std::max<Duration>(timeout_, 2s));
  if (!reply) return std::nullopt;
  return LiveCache{proxy, std::string{reply->field("Translucent-Authority")}};
}

}  // namespace translucent::cli
