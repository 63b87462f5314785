// Container registries (the OCI distribution specification). registry_path.h takes their URLs apart.
#include "common/formats/format.h"

namespace translucent::formats {

Format oci() {
  return {
      .name = "oci",
      .protocol = Protocol::registry,
      .shapes =
          {
              {FileKind::by_hash, R"(^\w+://[^/]+/v2/[^?]+/(blobs|manifests)/sha(256|512):[0-9a-f]+(\?|$))"},
              {FileKind::index,
               R"(^\w+://[^/]+/v2/[^?]+/(tags/list|(manifests|referrers)/[^/?]+|blobs/uploads/[^/?]*)(\?|$))"},
              {FileKind::index, R"(^\w+://[^/]+/v2/(_catalog)?(\?|$))", true},
              {FileKind::index, R"([?&]scope=repository(:|%3[Aa]))"},
          },
      .client =
          R"(^(?i)(buildah|buildkit|containerd|containers|cri-o|docker|go-containerregistry|helm|libpod|oras|podman|skopeo))",
      // A request for a token names the repository, which may be private.
      .secret = R"([?&]scope=repository.*)"};
}

}  // namespace translucent::formats
