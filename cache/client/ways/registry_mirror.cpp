// With --mirror, a client that has this cache as its container registry. /v2/HOST/NAME/… and /v2/NAME/…?ns=HOST stand
// for https://HOST/v2/NAME/…. With neither, the host is that of --default-registry.
#include "cache/client/registry_mirror.h"

#include <fmt/format.h>

#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool is_registry_path(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                      const ClientSettings& settings) {
  return settings.is_mirror() && !head.has_method("CONNECT") &&
         (head.target.starts_with("/v2/") || head.target == "/v2");
}

std::optional<http::Url> mirrored_origin(std::string_view authority, const ClientSettings& settings) {
  auto url = authority.find_first_of("/?#@") == std::string_view::npos
                 ? http::Url::parse(fmt::format("https://{}", authority))
                 : Error{};
  return url && settings.mirrors(*url) ? std::optional{std::move(*url)} : std::nullopt;
}

/// It leaves out `ns`, and the host in the repository that a blob is to be mounted from.
std::string query_for(const http::Url& origin, std::string_view query) {
  std::string kept;
  for (const auto parameter : split(query, "&")) {
    const auto [name, value] = cut(parameter, '=');
    if (name == "ns") continue;
    const std::string from = name == "from" ? percent_decoded(value) : "";
    const bool names_host = from.starts_with(origin.authority() + "/");
    kept.append(kept.empty() ? "?" : "&")
        .append(names_host ? "from=" + percent_encoded(cut(from, '/').second) : parameter);
  }
  return kept;
}

Result<http::Url, Problem> registry_url(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                                        const ClientSettings& settings) {
  const auto [path, query] = cut(cut(head.target, '#').first, '?');
  std::string_view rest = path.substr(std::min(path.size(), std::string_view{"/v2/"}.size()));
  const std::string named = namespace_in(head.target);
  const std::string_view first = cut(rest, '/').first;
  std::optional<http::Url> url = mirrored_origin(first, settings);
  const auto& by_default = settings.default_registry;
  if (url) {
    rest = cut(rest, '/').second;
  } else if (named.empty()) {
    // As in an image's name, a dot or a colon marks a host. The default registry must not hear of another's images.
    if (first.find_first_of(".:") == std::string_view::npos) url = by_default;
  } else if (by_default && by_default->host.ends_with("." + named)) {
    // Clients know some registries by a shorter name than their host's.
    url = by_default;
  } else {
    url = mirrored_origin(named, settings);
  }
  if (!url) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("This cache is no mirror of {}. The operator lists registries with --mirror or --default-registry.",
                    named.empty() ? first : named)};
  }
  auto whole = http::Url::parse(fmt::format("{}v2/{}{}", url->to_string(), rest, query_for(*url, query)));
  if (!whole)
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", whole.error().message)};
  return std::move(*whole);
}

}  // namespace

const WayIn registry_mirror{.takes = is_registry_path, .url_of = registry_url, .is_mirror = true};

}  // namespace translucent::cache
