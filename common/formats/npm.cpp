// npm's registry API, as npm, pnpm and yarn use it. Its metadata is never rewritten, so that lockfiles stay clean.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

Tool npm_tool() {
  // The global file lies beside Node.
  const ConfigKey config{"cafile", {".npmrc", "$HOME/.npmrc", "$PATH/../etc/npmrc", "/etc/npmrc"}};
  return {.names = {"npm", "pnpm", "yarn", "node"},
          .settings = {{"NODE_USE_ENV_PROXY", "1"}},
          .roots = {
              {.names = {"NODE_EXTRA_CA_CERTS"}},
              // With a cafile, npm ignores Node's roots and the extra ones.
              {.names = {"npm_config_cafile", "NPM_CONFIG_CAFILE"}, .usual = {config}, .only_if_found = true},
          }};
}

}  // namespace

Format npm() {
  return {.name = "npm",
          .shapes =
              {
                  {FileKind::by_version, R"(/-/(@[^/?]+/)?[^/?]+-[0-9]+\.[0-9]+\.[0-9][^/?]*\.tgz$)"},
                  // A package's metadata is at its name, which may have a scope.
                  {.kind = FileKind::index,
                   .pattern = R"(^[^:]+://[^/]+(/[^/?-][^/?]*)*/(@[^/?]+%2[fF])?[\w~][\w.~-]*$)",
                   .needs_client = true,
                   .only_client_on_mirror = "npm/"},
              },
          .projects = {R"(^(.+?)/-/)", R"(^(.+)$)"},
          // Yarn 4 names only its HTTP library.
          .clients = {"npm/", "pnpm/", "yarn/", "got (", "Bun/", "Deno/"},
          .needless_fields = {"npm-auth-type", "npm-command", "npm-in-ci", "npm-scope", "npm-session",
                              "pacote-integrity", "pacote-pkg-id", "pacote-req-type", "pacote-version", "Referer"},
          .optional_urls = R"(/-/npm/v1/security/)",
          .hosts_command = "npm config get registry",
          .tools = {npm_tool()}};
}

}  // namespace translucent::formats
