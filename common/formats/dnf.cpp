// RPM repositories.
#include "common/formats/format.h"

namespace translucent::formats {

Format dnf() {
  return {.name = "dnf",
          .shapes =
              {
                  {.kind = FileKind::by_hash,
                   .pattern = R"(/repodata/([0-9a-f]{64})-[^/?]+$)",
                   .digest = {{Digest::Algorithm::sha256}}},
                  {.kind = FileKind::by_hash,
                   .pattern = R"(/repodata/([0-9a-f]{128})-[^/?]+$)",
                   .digest = {{Digest::Algorithm::sha512}}},
                  {FileKind::by_hash, R"(/repodata/[0-9a-f]{32,}-[^/?]+$)"},
                  {FileKind::by_version, R"(-[0-9][^/?-]*-[^/?-]+\.\w+\.d?rpm$)"},
                  {FileKind::signed_index, R"(/repodata/repomd\.xml(\?|$))"},
                  {FileKind::signed_part, R"(/repodata/)"},
              },
          .projects = {R"(^(\w+://[^/]+))", R"(^(\w+://[^/]+).*/repodata/)"},
          .is_distribution = true,
          .hosts_command = "dnf repoinfo",
          .tools = {{.names = {"dnf", "yum"}}}};
}

}  // namespace translucent::formats
