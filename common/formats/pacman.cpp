// Arch Linux repositories.
#include "common/formats/format.h"

namespace translucent::formats {

Format pacman() {
  return {.name = "pacman",
          .shapes =
              {
                  {FileKind::by_version, R"(-[0-9.]+-\w+\.pkg\.tar(\.\w+)?(\.sig)?$)"},
                  {FileKind::signed_part, R"(\.(db|files)(\.tar(\.\w+)?)?\.sig(\?|$))"},
                  {FileKind::signed_index, R"(\.(db|files)(\.tar(\.\w+)?)?(\?|$))"},
              },
          .projects = {R"(^(.+)/[^/]+$)", R"(^(.+)/[^/]+\.(?:db|sig)$)"},
          .is_distribution = true,
          .hosts_command = "pacman-conf",
          .tools = {{.names = {"pacman"}}}};
}

}  // namespace translucent::formats
