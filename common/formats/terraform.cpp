// The registries of Terraform's and OpenTofu's providers and modules.
#include "common/formats/format.h"

namespace translucent::formats {

Format terraform() {
  return {.name = "terraform",
          .shapes =
              {
                  {FileKind::by_version, R"(/terraform-provider-[\w-]+_[0-9][^/?]*\.zip$)"},
                  {FileKind::text_by_version, R"(/terraform-provider-[\w-]+_[0-9][^/?]*_SHA256SUMS[\w.]*$)"},
                  {FileKind::index, R"(/\.well-known/terraform\.json$)"},
                  {FileKind::index, R"(/(versions|download(/\w+/\w+)?)$)", true},
              },
          .clients = {"HashiCorp Terraform/", "OpenTofu/", "Terraform/"},
          .needless_fields = {"Referer", "X-Terraform-Version"},
          .public_sites = {{{"registry.opentofu.org"}}, {{"registry.terraform.io", "releases.hashicorp.com"}}},
          .tools = {{.names = {"tofu", "terraform"}}}};
}

}  // namespace translucent::formats
