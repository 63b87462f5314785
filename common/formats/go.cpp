// Go's module proxy, and its checksum database, directly or through that proxy.
#include "common/formats/format.h"

namespace translucent::formats {

Format go() {
  return {
      .name = "go",
      .shapes =
          {
              {FileKind::by_version, R"(/@v/v[0-9]+\.[0-9]+\.[0-9][^/?]*\.zip$)"},
              {FileKind::text_by_version, R"(/@v/v[0-9]+\.[0-9]+\.[0-9][^/?]*\.(mod|info)$)"},
              {FileKind::index, R"(/(@v/[^/?]+|@latest)$)"},
              // The log only grows, so a tile keeps its bytes, and a look-up stays true with its older head.
              {FileKind::text_by_version, R"((/sumdb/|//sum\.)[^/?]+/(tile/[0-9]+/[^?]+|lookup/[^?]+@v[0-9][^/?]*)$)"},
              {FileKind::index, R"((/sumdb/|//sum\.)[^/?]+/(latest|supported)$)"},
          },
      // A build also reads the go.mod of modules that it does not download.
      .projects = {R"(/@v/)", R"(/@(?:latest|v/list|v/[^/]+\.(?:mod|info))$|/sumdb/|//sum\.)"},
      .public_sites = {{{"proxy.golang.org", "sum.golang.org"}}},
      .tools = {{.names = {"go"}}}};
}

}  // namespace translucent::formats
