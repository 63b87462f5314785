// conda channels.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

Tool conda_tool() {
  const ConfigKey config{"ssl_verify", {"$HOME/.condarc", "/etc/conda/.condarc"}, ':'};
  return {.names = {"conda", "mamba", "pixi"}, .roots = {{{"CONDA_SSL_VERIFY"}, {SystemRoots{}}, {config}}}};
}

}  // namespace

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
              {FileKind::index, R"(/notices\.json$)", true},
          },
      .projects = {R"(^(.+)/[^/]+/[^/]+$)", R"(^(.+?)/[^/]+/(?:shards/)?(?:\w*repodata[\w.]+|\w+\.msgpack\.zst)$)"},
      .clients = {"conda/", "libmamba/", "mamba/", "micromamba/", "pixi/", "rattler"},
      .needless_fields = {"X-Expected-Sha256"},
      .optional_urls = R"(/(notices\.json|repodata\.json\.bz2)$)",
      .secret = R"(/t/[^/?]+/)",
      // A token stands first in the path, or has anaconda.org's form. A forum has a number there, and a Debian pool has
      // such a directory further down.
      .secret_in_any_url =
          R"(^(\w+://|/)?[^/]*(/conda)?/t/[^/?]{2,}/([^/?]*[^0-9/?]|\?|$)|/t/\w\w-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/)",

      .hosts_command = "conda info",
      .tools = {conda_tool()}};
}

}  // namespace translucent::formats
