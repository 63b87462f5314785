// conda channels.
#include "common/formats/format.h"

namespace translucent::formats {

Format conda() {
  return {
      .name = "conda",
      .shapes =
          {
              {.kind = FileKind::by_hash,
               .pattern = R"(/([0-9a-f]{64})\.msgpack\.zst$)",
               .digest = {{Digest::Algorithm::sha256}}},
              {FileKind::by_version,
               R"(/(noarch|(linux|osx|win|freebsd|emscripten|wasi|zos)-\w+)/[^/?]+-[^/?-]+-[^/?-]+\.(conda|tar\.bz2)$)"},
              {FileKind::index, R"(/((current_)?repodata(_shards)?|channeldata)\.(json|msgpack|jlap)(\.\w+)?$)"},
          },
      .secret = R"(/t/[^/?]+/)"};
}

}  // namespace translucent::formats
