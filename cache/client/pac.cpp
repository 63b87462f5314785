#include "cache/client/pac.h"

#include <xxhash.h>

#include "common/text.h"

namespace translucent::cache {
namespace {

/// Products of two numbers below it are exact in JavaScript.
constexpr std::uint64_t prime = 67'108'859;

// Rendezvous hashing, so that a change to the list moves only that cache's sites. It keeps to what the oldest engines
// have.
constexpr std::string_view script = R"(function FindProxyForURL(url, host) {{
  var caches = [{}];
  var prime = {}, site = 0, i;
  host = host.toLowerCase().replace(/\.$/, "");
  if (host == "localhost" || host == "::1" || host == "[::1]" || /^127(\.\d+){{3}}$/.test(host)) return "DIRECT";

  for (i = 0; i < host.length; i++) site = (site * 257 + host.charCodeAt(i)) % prime;
  for (i = 0; i < caches.length; i++) {{
    var score = (site + caches[i].seed) % prime;
    for (var round = 0; round < 3; round++) score = (score * score + caches[i].seed) % prime;
    caches[i].score = score;
  }}
  caches.sort(function (a, b) {{ return b.score - a.score; }});
  return "PROXY " + caches[0].proxy + (caches.length > 1 ? "; PROXY " + caches[1].proxy : "") + "; DIRECT";
}}
)";

}  // namespace

bool asks_for_pac(const http::RequestHead& head) {
  const auto path = head.target.starts_with('/') ? cut(head.target, '?').first : "";
  return (path == "/proxy.pac" || path == "/wpad.dat") && head.is_get_or_head();
}

Reply pac_reply(std::vector<HostPort> caches, const Endpoint& asked, const http::Identity& identity) {
  if (caches.empty()) caches.push_back({asked.address.to_string(), asked.port});
  std::vector<std::string> entries;
  for (const HostPort& cache : caches) {
    const std::string proxy = cache.to_string();  // A host name has nothing that would need escaping.
    entries.push_back(
        fmt::format(R"({{proxy: "{}", seed: {}}})", proxy, XXH3_64bits(proxy.data(), proxy.size()) % prime));
  }
  const http::Fields fields{{"Content-Type", "application/x-ns-proxy-autoconfig"}, {"Cache-Control", "max-age=300"}};
  return Reply::page(http::response_with(200, fields), fmt::format(script, fmt::join(entries, ", "), prime), identity);
}

}  // namespace translucent::cache
