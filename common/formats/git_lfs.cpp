// The objects of Git LFS. The reply to a batch request links to each, at a URL that spells its SHA-256.
#include "common/formats/format.h"

namespace translucent::formats {

Format git_lfs() {
  constexpr SpeltDigest sha256{Digest::Algorithm::sha256};
  return {.name = "git-lfs",
          .shapes =
              {
                  {.kind = FileKind::by_hash,
                   .pattern = R"(/(?:info/lfs|gitlab-lfs)/objects/([0-9a-f]{64})(?:\?|$))",
                   .digest = {{Digest::Algorithm::sha256, true}}},
                  // In a bucket, as GitHub and Gitea lay it out.
                  {FileKind::by_hash, R"(^[^?]+/([0-9a-f]{64})(?:\?|$))", true, Links::none, sha256},
                  {FileKind::by_hash, R"(^[^?]+/([0-9a-f]{2})/([0-9a-f]{2})/([0-9a-f]{60})(?:\?|$))", true, Links::none,
                   sha256},
                  {FileKind::by_hash, R"(^[^?]+/[0-9a-f]{2}/[0-9a-f]{2}/([0-9a-f]{64})\?(?:.*&)?X-Amz-Signature=)",
                   false, Links::none, sha256},
              },
          .clients = {"git-lfs/"},
          .has_signed_urls = true,
          .public_sites = {{{"github-cloud.githubusercontent.com"}}}};
}

}  // namespace translucent::formats
