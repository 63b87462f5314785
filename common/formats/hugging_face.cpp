// Hugging Face's hub. The digest of a large file comes in a response's headers.
#include "common/formats/format.h"

namespace translucent::formats {

Format hugging_face() {
  return {.name = "huggingface",
          .protocol = Protocol::model_hub,
          .shapes =
              {
                  {FileKind::text_by_version, R"(^https://[^/]+(/[^/?]+){1,3}/resolve/[0-9a-f]{40}/[^?]+$)"},
                  {FileKind::index, R"(^https://[^/]+(/[^/?]+){1,3}/resolve/[^/?]+/[^?]+(\?download=true)?$)"},
              },
          .public_sites = {{{"huggingface.co"}}},
          // Xet fetches a model in signed pieces, which no cache can keep.
          .tools = {{.names = {"huggingface", "hf"}, .settings = {{"HF_HUB_DISABLE_XET", "1"}}}}};
}

}  // namespace translucent::formats
