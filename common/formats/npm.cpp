// npm's registry API, as npm, pnpm and yarn use it. Its metadata is never rewritten, so that lockfiles stay clean.
#include "common/formats/format.h"

namespace translucent::formats {

Format npm() {
  return {.name = "npm",
          .shapes =
              {
                  {FileKind::by_version, R"(/-/(@[^/?]+/)?[^/?]+-[0-9]+\.[0-9]+\.[0-9][^/?]*\.tgz$)"},
                  // A package's metadata is at its name, which may have a scope.
                  {FileKind::index, R"(^[^:]+://[^/]+(/[^/?-][^/?]*)*/(@[^/?]+%2[fF])?[\w~][\w.~-]*$)", true},
              },
          .client = R"(^(npm|pnpm|yarn|Bun)/)",
          .needless_fields = {"npm-auth-type", "npm-command", "npm-in-ci", "npm-scope", "npm-session",
                              "pacote-integrity", "pacote-pkg-id", "pacote-req-type", "pacote-version", "Referer"}};
}

}  // namespace translucent::formats
