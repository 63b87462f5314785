// RPM repositories.
#include "cache/formats/format.h"

namespace translucent::formats {

Format dnf() {
  return {.shapes =
              {
                  {FileKind::by_hash, R"(/repodata/[0-9a-f]{32,}-[^/?]+$)"},
                  {FileKind::by_version, R"(-[0-9][^/?-]*-[^/?-]+\.\w+\.d?rpm$)"},
                  {FileKind::signed_index, R"(/repodata/)"},
              },
          .is_distribution = true};
}

}  // namespace translucent::formats
