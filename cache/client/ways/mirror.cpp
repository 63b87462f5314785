// With --mirror, a client that has http://CACHE/HOST/ as its repository. /HOST/PATH stands for https://HOST/PATH.
#include <fmt/format.h>

#include "cache/client/pac.h"
#include "cache/client/ways/way_in.h"

namespace translucent::cache {
namespace {

bool is_mirror_path(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                    const ClientSettings& settings) {
  return settings.is_mirror() && head.target.starts_with('/') && !head.has_method("CONNECT") && !asks_for_pac(head);
}

Result<http::Url, Problem> mirrored_url(const http::RequestHead& head, const ConnectionInfo& /*connection_info*/,
                                        const ClientSettings& settings) {
  const std::string_view rest = std::string_view{head.target}.substr(1);
  const std::string_view authority = rest.substr(0, rest.find_first_of("/?#"));
  auto url = http::Url::parse(fmt::format("https://{}", rest));
  if (!url || authority.find('@') != std::string_view::npos) {
    return Problem{Problem::Kind::bad_request, "A mirror path is /HOST/PATH, and this one does not begin with a host."};
  }
  if (!settings.mirrors(*url)) {
    return Problem{Problem::Kind::destination_denied,
                   fmt::format("This cache is no mirror of {}. The operator lists hosts with --mirror, and other ports "
                               "than 443 with --connect-port.",
                               url->authority())};
  }
  return std::move(*url);
}

}  // namespace

const WayIn mirror{.takes = is_mirror_path, .url_of = mirrored_url, .is_mirror = true};

}  // namespace translucent::cache
