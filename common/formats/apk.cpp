// Alpine Linux repositories.
#include "common/formats/format.h"

namespace translucent::formats {

Format apk() {
  return {.name = "apk",
          .shapes =
              {
                  {FileKind::by_version, R"(-[0-9][^/?-]*-r[0-9]+\.apk$)"},
                  {FileKind::signed_index, R"(/(APKINDEX\.tar\.gz|Packages\.adb)(\?|$))"},
              },
          .projects = {R"(^(.+)/[^/]+$)", R"(^(.+)/(?:APKINDEX\.tar\.gz|Packages\.adb)$)"},
          .is_distribution = true,
          .hosts_command = "cat /etc/apk/repositories",
          .tools = {{.names = {"apk"}}}};
}

}  // namespace translucent::formats
