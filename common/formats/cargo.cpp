// cargo's sparse index, and the crates that it points to.
#include "common/formats/format.h"

namespace translucent::formats {

Format cargo() {
  return {.name = "cargo",
          .shapes =
              {
                  {FileKind::by_version, R"(-[0-9]+\.[0-9]+\.[0-9][^/?]*\.crate$)"},
                  {FileKind::by_version, R"(/crates/[^/?]+/[0-9]+\.[0-9]+\.[0-9][^/?]*/download$)"},
                  {FileKind::by_version, R"(/[0-9]+\.[0-9]+\.[0-9][^/?]*/download$)", true},
                  {FileKind::index, R"(/config\.json$)", true, Links::download_base},
                  {FileKind::index, R"(/(1|2|3/[\w-]|[\w-]{2}/[\w-]{2})/[\w-]+$)", true},
              },
          .client = R"(^cargo[ /])",
          .needless_fields = {"cargo-protocol"}};
}

}  // namespace translucent::formats
