// Python's simple repository API (PEP 503, 658 and 691).
#include "cache/formats/format.h"

namespace translucent::formats {

Format pypi() {
  return {.shapes =
              {
                  {FileKind::text_by_version, R"(-[0-9][^/?]*\.(whl|tar\.gz|zip)\.metadata$)"},
                  // The three directories spell the hash of the file.
                  {FileKind::by_hash, R"(/packages/[0-9a-f]{2}/[0-9a-f]{2}/[0-9a-f]{60}/[^/?]+$)"},
                  {FileKind::by_version, R"(-[0-9][^/?-]*(-[^/?-]+){3,4}\.whl$)"},
                  {FileKind::by_version, R"(-[0-9][^/?-]*\.(tar\.gz|zip)$)", true},
                  {FileKind::index, R"(/\+?simple/([^/?]+/)?(\?|$))", false, Links::to_files},
                  // An index may lie under any path, and so may a page of links.
                  {FileKind::index, R"(/(index\.html)?(\?|$))", true, Links::to_files},
              },
          .client = R"(^(pip|uv|poetry|pdm|pex|pipenv|twine)/)"};
}

}  // namespace translucent::formats
