// Git's smart HTTP protocol. A client asks what the server can do, and then posts its commands.
#include "common/formats/format.h"

namespace translucent::formats {

Format git() {
  return {.name = "git",
          .protocol = Protocol::git,
          .shapes = {{FileKind::index, R"(^[^?]+/(info/refs\?service=git-(upload|receive)-pack|git-upload-pack)$)"}},
          .hosts_command = "git remote -v"};
}

}  // namespace translucent::formats
