// Python's simple repository API (PEP 503, 658 and 691).
#include "common/formats/format.h"

namespace translucent::formats {

Format pypi() {
  return {.name = "pypi",
          .shapes =
              {
                  {FileKind::text_by_version, R"(-[0-9][^/?]*\.(whl|tar\.gz|zip)\.metadata$)"},
                  {FileKind::text_by_version,
                   R"(/packages/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{60}/[^/?]+\.(asc|metadata|provenance)$)"},
                  // The three directories spell the hash of the file.
                  {.kind = FileKind::by_hash,
                   .pattern = R"(/packages/([0-9a-f]{2})/([0-9a-f]{2})/([0-9a-f]{60})/[^/?]+$)",
                   .digest = {{Digest::Algorithm::blake2b_256}}},
                  {FileKind::by_version, R"(-[0-9][^/?-]*(-[^/?-]+){3,4}\.whl$)"},
                  {FileKind::by_version, R"(-[0-9][^/?-]*\.(tar\.gz|zip)$)", true},
                  {FileKind::index, R"(/\+?simple/([^/?]+/)?(\?|$))", false, Links::to_files},
                  // An index may lie under any path, and so may a page of links.
                  {FileKind::index, R"(/(index\.html)?(\?|$))", true, Links::to_files},
              },
          .client = R"(^(pip|uv|poetry|pdm|pex|pipenv|twine)/)"};
}

}  // namespace translucent::formats
