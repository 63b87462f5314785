// Maven repositories, as Maven and Gradle use them.
#include "common/formats/format.h"

namespace translucent::formats {

Format maven() {
  return {.name = "maven",
          .shapes =
              {
                  {FileKind::index, R"(/maven-metadata\.xml(\.\w+)?$|-SNAPSHOT/[^/?]+$)"},
                  {FileKind::by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(jar|war|ear|aar)$)"},
                  {FileKind::text_by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(pom|module)$)"},
                  {FileKind::text_by_version,
                   R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(jar|war|ear|aar|pom|module)\.(asc|md5|sha[0-9]+)$)"},
                  {FileKind::text_by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.\w+$)", true},
              },
          .client = R"(^(Apache-Maven|Gradle)/)",
          .needless_fields = {"Cache-store", "Expires"},
          .always_reloads = true};
}

}  // namespace translucent::formats
