// With --mirror, a client that has this cache as its container registry. /v2/HOST/NAME/… and /v2/NAME/…?ns=HOST stand
// for https://HOST/v2/NAME/…. With neither, the host is that of --default-registry.
//
// podman and dockerd ask /v2/ how to log in before they name an image, so the mirror cannot know which registry they
// mean. It names a token server of its own, which checks nothing: its token is the client's password, or a word for
// having none. When a private image is asked for, the cache takes that password to the token server of the image's
// registry.
#include <fmt/format.h>

#include "cache/client/ways/way_in.h"
#include "common/formats/catalog.h"
#include "common/formats/registry_path.h"

namespace translucent::cache {
namespace {

constexpr std::string_view token_path = "/.translucent/token";
constexpr std::string_view start_of_login_token = "translucent-login.";

/// The encoded user and password, or nothing.
std::string_view basic_login_in(const http::Fields& request) {
  const auto [scheme, login] = cut(request.get("Authorization").value_or(""), ' ');
  const auto is_base64 = [](char c) { return is_letter(c) || is_digit(c) || c == '+' || c == '/' || c == '='; };
  constexpr std::string_view no_user_and_no_password = "Og==";
  return equal_ignoring_case(scheme, "Basic") && std::ranges::all_of(login, is_base64) &&
                 login != no_user_and_no_password
             ? login
             : "";
}

/// The value of `ns` in a request's target, or nothing.
std::string namespace_in(std::string_view target) {
  for (const auto parameter : split(cut(target, '?').second, "&")) {
    if (parameter.starts_with("ns=")) return printable(percent_decoded(cut(parameter, '=').second));
  }
  return {};
}

bool has_registry_page(const http::RequestHead& head) {
  const std::string_view path = cut(head.target, '?').first;
  return path == token_path || ((path == "/v2/" || path == "/v2") && head.is_get_or_head());
}

/// As /HOST/v2/…, which is an ordinary mirror path but for its login.
bool has_host_first(std::string_view target) {
  return !target.starts_with("/v2/") && cut(target.substr(1), '/').second.starts_with("v2/");
}

bool is_registry_path(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                      const ClientSettings& settings) {
  const std::string_view target = head.target;
  return settings.is_mirror() && !head.has_method("CONNECT") && target.starts_with('/') &&
         (target.starts_with("/v2/") || target == "/v2" || has_host_first(target) || has_registry_page(head));
}

Reply registry_page(const http::RequestHead& head, std::string_view base, const http::Identity& identity) {
  if (!head.target.starts_with(token_path)) {
    // dockerd heeds a challenge only in a 401.
    const bool refuses = head.fields.joined("User-Agent").starts_with("docker/") && !head.fields.has("Authorization");
    http::Fields fields = registry_protocol().ping_fields();
    fields.add("WWW-Authenticate", fmt::format(R"(Bearer realm="{}{}",service="translucent")", base, token_path));
    return Reply::page(http::response_with(refuses ? 401 : 200, fields), "{}", identity);
  }
  // On a 404, a client tries GET.
  if (!head.has_method("GET")) return Reply::page(http::response_with(404), "Ask for a token with GET.\n", identity);
  const std::string_view login = basic_login_in(head.fields);
  const std::string text =
      fmt::format(R"({{"token": "{}{}", "expires_in": 3600}})", login.empty() ? no_token : start_of_login_token, login);
  return Reply::page(http::response_with(200, {{"Content-Type", "application/json"}}), text, identity);
}

/// dockerd keeps a login for the mirror as a whole, whichever registry an image's name goes on with.
bool has_one_login_for_all(const Request& request) {
  return request.head.fields.joined("User-Agent").starts_with("docker/") &&
         request.head.target.starts_with(fmt::format("/v2/{}/", request.url.host));
}

/// Puts the login back that one of those tokens stands for.
http::Fields unwrap_login(Request& request) {
  http::Fields& fields = request.head.fields;
  const std::string authorization = fields.joined("Authorization");
  const std::string_view token = cut(authorization, ' ').second;
  if (token == no_token) fields.erase("Authorization");
  if (token.starts_with(start_of_login_token))
    fields.set("Authorization", fmt::format("Basic {}", token.substr(start_of_login_token.size())));
  request.mirror_login = token == no_token                ? MirrorLogin::anonymous
                         : basic_login_in(fields).empty() ? MirrorLogin::none
                         : has_one_login_for_all(request) ? MirrorLogin::shared_password
                                                          : MirrorLogin::password;
  request.content = ContentName{&registry_protocol()};  // An upload has no shape, and needs its token too.
  const std::string named = has_host_first(request.head.target) ? "" : namespace_in(request.head.target);
  return named.empty() ? http::Fields{} : http::Fields{{"OCI-Namespace", named}};
}

/// `name` may be what a public registry's users call it. An image's name has no room for a colon, so "__" may stand
/// before a port.
std::optional<http::Url> mirrored_origin(std::string_view name, const ClientSettings& settings) {
  std::string authority{name};
  if (const std::size_t mark = name.rfind("__");
      mark != name.npos && parse_number<std::uint16_t>(name.substr(mark + 2)))
    authority.replace(mark, 2, ":");
  if (const auto* const site = formats::public_site_of(name); site != nullptr && site->known_as == name)
    authority = site->hosts.front();
  auto url = authority.find_first_of("/?#@") == std::string_view::npos
                 ? http::Url::parse(fmt::format("https://{}", authority))
                 : Error{};
  return url && settings.mirrors(*url) ? std::optional{std::move(*url)} : std::nullopt;
}

/// What the registry's own clients would put before the repository in `rest`, which follows "/v2/".
std::string namespace_for(const http::Url& origin, std::string_view rest) {
  const auto* const site = formats::public_site_of(origin.host);
  const auto path = site != nullptr ? formats::RegistryPath::parse(fmt::format("/v2/{}", rest)) : std::nullopt;
  const bool lacks_it = path && !site->default_namespace.empty() && !path->repository.empty() &&
                        path->repository.find('/') == std::string::npos;
  return lacks_it ? fmt::format("{}/", site->default_namespace) : "";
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

Result<http::Url, Problem> registry_url(const http::RequestHead& head, const ConnectionInfo& connection_info,
                                        const ClientSettings& settings) {
  if (has_host_first(head.target)) return mirror.url_of(head, connection_info, settings);
  const auto [path, query] = cut(cut(head.target, '#').first, '?');
  std::string_view rest = path.substr(std::min(path.size(), std::string_view{"/v2/"}.size()));
  const std::string named = namespace_in(head.target);
  const std::string_view first = cut(rest, '/').first;
  const auto& by_default = settings.default_registry;
  const std::optional<http::Url> in_path = mirrored_origin(first, settings);
  // A listed `ns` decides, since the path may be the name of an image there. Clients know some registries by a shorter
  // name than their host's.
  std::optional<http::Url> url = mirrored_origin(named, settings);
  if (!url && by_default && !named.empty() && by_default->host.ends_with("." + named)) url = by_default;
  if (in_path && (!url || url->has_origin_of(*in_path))) {
    url = in_path;
    rest = cut(rest, '/').second;
  }
  // As in an image's name, a dot or a colon marks a host. The default registry must not hear of another's images.
  if (!url && named.empty() && first.find_first_of(".:") == std::string_view::npos) url = by_default;
  if (!url) {
    return Problem{
        Problem::Kind::destination_denied,
        fmt::format("This cache is no mirror of {}. The operator lists registries with --mirror or --default-registry.",
                    named.empty() ? first : named)};
  }
  auto whole = http::Url::parse(
      fmt::format("{}v2/{}{}{}", url->to_string(), namespace_for(*url, rest), rest, query_for(*url, query)));
  if (!whole)
    return Problem{Problem::Kind::bad_request, fmt::format("The URL is refused because {}.", whole.error().message)};
  return std::move(*whole);
}

}  // namespace

const WayIn registry_mirror{.takes = is_registry_path,
                            .url_of = registry_url,
                            .is_mirror = true,
                            .has_page = has_registry_page,
                            .page = registry_page,
                            .unwrap = unwrap_login};

}  // namespace translucent::cache
