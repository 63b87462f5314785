#include "common/tls/authority.h"

#include <set>

#include "cli/commands.h"
#include "common/error.h"
#include "common/formats/catalog.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::cli {
namespace {

/// An authority cannot be widened later, and an index without its files saves next to nothing.
void warn_of_missing_hosts(const Authority& authority, std::span<const std::string> hosts) {
  std::set<const formats::PublicSite*> seen{nullptr};
  for (const std::string& host : hosts) {
    const formats::PublicSite* const site = formats::public_site_of(host);
    if (!seen.insert(site).second) continue;
    for (const auto other : site->hosts) {
      if (authority.covers(other)) continue;
      fmt::print(stderr, "translucent: clients of {} fetch from {}, which this authority does not cover\n", host,
                 other);
    }
  }
}

}  // namespace

int authority(Invocation& call) {
  Duration lifetime{};
  call.options().add({"lifetime", "TIME", "until it ends", "1825d"}, lifetime, parse_duration);
  const auto words = call.read(2, SIZE_MAX);
  if (lifetime < 1s) throw UsageError{error("--lifetime: it would end at once; write one like 365d")};

  std::vector<std::string> hosts;
  for (const std::string& word : std::span{words}.subspan(1)) {
    for (const auto host : split(word, ", ")) hosts.push_back(valid(parse_certified_name(host)));
  }
  const std::filesystem::path directory = words.front();
  if (const auto made = Authority::create(directory, hosts, lifetime, WallClock::now()); !made)
    fail("{}", made.error().message);
  warn_of_missing_hosts(valid(Authority::load(directory)), hosts);

  fmt::print(
      "Made an authority that can vouch only for {}.\n\nIn the cache's config:\n  authority = {}\n  decrypt = {}\n\n",
      fmt::join(hosts, ", "), absolute(directory).string(), fmt::join(hosts, ", "));
  fmt::print(
      "Only the cache may read {}. Copy {} to its clients, and there:\n  translucent run --proxy CACHE --ca-file "
      "root.pem -- "
      "COMMAND\n",
      (directory / "intermediate.key").string(), (directory / "root.pem").string());
  for (const std::string& host : hosts) {
    if (!host.starts_with('.')) continue;
    fmt::print(
        "\nClients with GnuTLS or rustls, such as apt, git and uv, will refuse hosts like {}{} unless they are listed "
        "too.\n",
        host.rfind('.') == 0 ? "a" : "a.b", host);
  }
  return 0;
}

}  // namespace translucent::cli
