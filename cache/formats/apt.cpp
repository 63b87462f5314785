// Debian repositories.
#include "cache/formats/format.h"

namespace translucent::formats {

Format apt() {
  return {
      .shapes =
          {
              {FileKind::by_hash, R"(/by-hash/(MD5Sum|SHA1|SHA256|SHA512)/[0-9a-f]{32,}$)"},
              {FileKind::by_version, R"((/pool/[^?]+|_[0-9][^/_?]*_[^/_?]+)\.[ud]?deb$)"},
              {FileKind::signed_index,
               R"(/(InRelease|Release(\.gpg)?|(Packages|Sources|Translation-\w+|Contents-[\w-]+)(\.\w+)?|\w+\.diff/Index)(\?|$))"},
              {FileKind::signed_index, R"(/dists/[^?]+/(dep11|cnf)/)"},
          },
      .is_distribution = true};
}

}  // namespace translucent::formats
