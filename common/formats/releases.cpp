// The assets of releases, as GitHub and Gitea serve them.
#include "common/formats/format.h"

namespace translucent::formats {

Format releases() {
  return {.name = "releases",
          .shapes = {{FileKind::asset, R"(/releases/(latest/download|download/[^?]+)/[^/?]+$)"}},
          .public_sites = {{{"github.com"}}}};
}

}  // namespace translucent::formats
