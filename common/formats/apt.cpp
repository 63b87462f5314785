// Debian repositories.
#include "common/formats/format.h"

namespace translucent::formats {

Format apt() {
  return {
      .name = "apt",
      .shapes =
          {
              {.kind = FileKind::by_hash,
               .pattern = R"(/by-hash/SHA256/([0-9a-f]{64})$)",
               .digest = {{Digest::Algorithm::sha256, true}}},
              {.kind = FileKind::by_hash,
               .pattern = R"(/by-hash/SHA512/([0-9a-f]{128})$)",
               .digest = {{Digest::Algorithm::sha512, true}}},
              // Two files can be made to have one MD5 or SHA-1, so those vouch for nothing.
              {FileKind::by_hash, R"(/by-hash/(MD5Sum|SHA1|SHA256|SHA512)/[0-9a-f]{32,}$)"},
              {FileKind::by_version, R"((/pool/[^?]+|_[0-9][^/_?]*_[^/_?]+)\.[ud]?deb$)"},
              {FileKind::signed_index,
               R"(/(InRelease|Release(\.gpg)?|(Packages|Sources|Translation-\w+|Contents-[\w-]+)(\.\w+)?|\w+\.diff/Index)(\?|$))"},
              {FileKind::signed_index, R"(/dists/[^?]+/(dep11|cnf)/)"},
          },
      .is_distribution = true};
}

}  // namespace translucent::formats
