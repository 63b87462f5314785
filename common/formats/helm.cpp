// Helm's chart repositories. Charts in a registry are images (oci.cpp).
#include <array>

#include "common/formats/format.h"

namespace translucent::formats {
namespace {

// An index is YAML or JSON, and Helm takes the first of a chart's URLs.
constexpr std::array chart_link_syntax{
    LinkSyntax{"", R"re(urls"?:\s{0,32}[-\[]\s{0,32}["']?(https://([\w.:-]{1,259}))/)re"}};
constexpr Links chart_links{.syntaxes = chart_link_syntax, .needs_whole_url = true};

}  // namespace

Format helm() {
  return {.name = "helm",
          .shapes =
              {
                  {FileKind::index, R"(/index\.yaml$)", true, &chart_links},
                  {FileKind::by_version, R"(-v?[0-9]+\.[0-9]+\.[0-9][^/?]*\.tgz$)", true},
              },
          .clients = {"Helm/"},
          .needless_fields = {"Referer"},
          .hosts_command = "helm repo list",
          .tools = {{.names = {"helm"}}}};
}

}  // namespace translucent::formats
