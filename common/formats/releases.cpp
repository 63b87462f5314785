// The assets of releases and source archives, as GitHub, GitLab and Gitea serve them, and other archives.
#include "common/formats/format.h"

namespace translucent::formats {

Format releases() {
  return {
      .name = "releases",
      .shapes =
          {
              {FileKind::asset, R"(/releases/(latest/download|download/[^?]+)/[^/?]+$)"},
              {FileKind::asset, R"(^\w+://[^/]+/repos/[^/?]+/[^/?]+/(tar|zip)ball/[^?]+$)"},
              {FileKind::asset, R"(/distributions/gradle-[^/?]+\.zip(\.sha256)?$)"},
              {.kind = FileKind::asset,
               .pattern = R"(^\w+://[^/]+(/[^/?]+){2,}/archive/[^?]+\.(tar\.gz|zip)$)",
               .is_last_resort = true},
              {.kind = FileKind::archive,
               .pattern = R"(^[^?]+(\.(tar(\.\w+)?|t[gx]z|zip)|/(legacy\.)?(tar\.gz|zip)/(refs/[^?]+|[0-9a-f]{40}))$)",
               .is_last_resort = true},
          },
      .public_sites = {{{"github.com"}}}};
}

}  // namespace translucent::formats
