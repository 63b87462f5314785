// NuGet's server API, version 3.
#include <array>

#include "common/formats/format.h"

namespace translucent::formats {
namespace {

// Only the resources that lead to packages: the client takes a repository's signatures from no other scheme than https.
constexpr std::array resource_link_syntax{LinkSyntax{
    "json",
    R"re("(?:@id|packageContent)"\s{0,8}:\s{0,8}"(https://([\w.:-]{1,259}))/[^"]{0,160}?(?:flat|registration|download))re"}};
constexpr Links resource_links{.syntaxes = resource_link_syntax, .needs_whole_url = true};

}  // namespace

Format nuget() {
  return {.name = "nuget",
          .shapes =
              {
                  {FileKind::by_version, R"(\.[0-9]+\.[0-9]+\.[0-9][^/?]*\.nupkg$)"},
                  {FileKind::index, R"(\.json$)", true, &resource_links},
              },
          .projects = {R"(/([^/]+)/[^/]+/[^/]+\.nupkg$)", R"(/v3/index\.json$|/([^/]+)/index\.json$)"},
          .clients = {"NuGet"},
          .needless_fields = {"X-NuGet-Client-Version", "X-NuGet-Protocol-Version", "X-NuGet-Session-Id"},
          .public_sites = {{{"api.nuget.org"}}},
          .tools = {{.names = {"nuget", "dotnet"}}}};
}

}  // namespace translucent::formats
