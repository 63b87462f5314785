// npm's registry API, as npm, pnpm and yarn use it. Its metadata is never rewritten, so that lockfiles stay clean.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

Tool npm_tool() {
  // The global file lies beside Node.
  const ConfigKey config{"cafile", {".npmrc", "$HOME/.npmrc", "$PATH/../etc/npmrc", "/etc/npmrc"}};
  return {.names = {"npm", "pnpm", "bun", "node"},
          .settings = {{"NODE_USE_ENV_PROXY", "1"}},
          .roots = {
              {.names = {"NODE_EXTRA_CA_CERTS"}},
              // With a cafile, npm ignores Node's roots and the extra ones.
              {.names = {"npm_config_cafile", "NPM_CONFIG_CAFILE"}, .usual = {config}, .only_if_found = true},
          }};
}

/// Yarn 2 and later read neither the usual variables nor .npmrc. They have no exceptions from a proxy, so http, which
/// a job's own registry would speak, gets none.
Tool yarn_tool() {
  const ConfigKey config{"httpsCaFilePath", {".yarnrc.yml", "$HOME/.yarnrc.yml"}, ':'};
  return {.names = {"yarn"},
          .settings = {{.name = "YARN_HTTPS_PROXY", .value = "{proxy}", .when = Setting::When::without_direct_domains}},
          .roots = {{.names = {"YARN_HTTPS_CA_FILE_PATH"}, .usual = {config}, .only_if_found = true}}};
}

Tool deno_tool() {
  return {.names = {"deno"}, .roots = {{.names = {"DENO_CERT"}}}};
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
          .tools = {npm_tool(), yarn_tool(), deno_tool()}};
}

}  // namespace translucent::formats
