// Hugging Face's hub. The digest of a large file comes in a response's headers.
#include "common/formats/format.h"

namespace translucent::formats {

Format hugging_face() {
  return {
      .name = "huggingface",
      .protocol = Protocol::model_hub,
      .shapes =
          {
              // A revision's commit, its files, and where a small file is redirected to.
              {FileKind::index,
               R"(^https://[^/]+/api/(resolve-cache/|(models|datasets|spaces)(/[^/?]+){1,2}/(revision|tree)/))"},
              {FileKind::text_by_version, R"(^https://[^/]+(/[^/?]+){1,3}/resolve/[0-9a-f]{40}/[^?]+$)"},
              {FileKind::index,
               R"(^https://[^/]+(/[^/?]+){1,3}/resolve/(main|master|refs(/|%2[fF])[^?]+)/[^?]+(\?download=true)?$)"},
              // Other repositories have a package of that name.
              {.kind = FileKind::index,
               .pattern = R"(^https://[^/]+(/[^/?]+){1,3}/resolve/\w[^/?]*/[^?]+(\?download=true)?$)",
               .is_last_resort = true},
          },
      .projects = {R"(^(https://[^/]+)(?:/datasets|/spaces)?(/.+?)/resolve/)",
                   R"(^(https://[^/]+)/api/(?:resolve-cache/)?\w+(/.+?)/(?:revision/|tree/|[0-9a-f]{40}/))"},
      .optional_urls = R"(^https://[^/]+/api/(agent-harnesses|telemetry/))",
      .public_sites = {{{"huggingface.co"}}},
      .tools = {{.names = {"huggingface", "hf"}}}};
}

}  // namespace translucent::formats
