// npm's registry API, as npm, pnpm and yarn use it. Its metadata is never rewritten, so that lockfiles stay clean.
#include <fmt/format.h>
#include <openssl/evp.h>
#include <re2/re2.h>

#include <array>

#include "common/bytes.h"
#include "common/formats/format.h"
#include "common/formats/json_text.h"

namespace translucent::formats {
namespace {

/// From a Subresource Integrity string, which may have several hashes.
std::optional<Digest> sha512_in(std::string_view integrity) {
  constexpr std::string_view start = "sha512-";
  constexpr std::size_t encoded_size = 88;
  const std::string_view encoded = integrity.substr(std::min(integrity.find(start), integrity.size()));
  std::array<std::uint8_t, encoded_size / 4 * 3> hash{};
  if (encoded.size() < start.size() + encoded_size ||
      EVP_DecodeBlock(hash.data(), as_bytes(encoded).data() + start.size(), encoded_size) != std::ssize(hash))
    return std::nullopt;
  return Digest::of(Digest::Algorithm::sha512, fmt::format("{:02x}", fmt::join(std::span{hash}.first(64), "")));
}

/// From the metadata of a package, or of one version.
std::vector<ListedFile> tarballs_in(std::string_view index) {
  std::vector<ListedFile> files;
  const auto add = [&](const boost::json::value& version) {
    if (auto digest = sha512_in(text_at(version, "/dist/integrity")))
      files.push_back({std::string{text_at(version, "/dist/tarball")}, std::move(*digest)});
  };
  boost::json::error_code failure;
  const boost::json::value metadata = boost::json::parse(index, failure);
  add(metadata);
  if (const auto* versions = metadata.find_pointer("/versions", failure);
      versions != nullptr && versions->is_object()) {
    for (const auto& version : versions->get_object()) add(version.value());
  }
  return files;
}

std::vector<std::string> metadata_of_tarball(std::string_view path) {
  std::string base;
  std::string scope;
  std::string name;
  std::string file;
  static const RE2 pattern{R"((.*?/)(?:(@[^/]+)(?:/|%2[fF]))?([^/]+)/-/(?:@[^/]+/)?([^/]+)\.tgz)", RE2::Latin1};
  if (!RE2::FullMatch(std::string{path}, pattern, &base, &scope, &name, &file) || !file.starts_with(name + "-"))
    return {};
  const std::string package = base + (scope.empty() ? "" : scope + "%2f") + name;
  return {package + "/" + file.substr(name.size() + 1), package};
}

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
                  // As GitHub has them.
                  {FileKind::by_version, R"(/download/@[^/?]+/[^/?]+/[0-9]+\.[0-9]+\.[0-9][^/?]*/[0-9a-f]{40,64}$)"},
                  // A package's metadata is at its name, which may have a scope.
                  {.kind = FileKind::index,
                   .pattern = R"(^[^:]+://[^/]+(/[^/?-][^/?]*)*/(@[^/?]+%2[fF])?[\w~][\w.~-]*$)",
                   .needs_client = true,
                   .only_client_on_mirror = "npm/"},
              },
          .projects = {R"(^(.+?)/-/)", R"(^(.+)$)"},
          .digests = {.read = tarballs_in, .indexes_of = metadata_of_tarball},
          // Yarn 4 names only its HTTP library.
          .clients = {"npm/", "pnpm/", "yarn/", "got (", "Bun/", "Deno/"},
          .needless_fields = {"npm-auth-type", "npm-command", "npm-in-ci", "npm-scope", "npm-session",
                              "pacote-integrity", "pacote-pkg-id", "pacote-req-type", "pacote-version", "Referer"},
          .optional_urls = R"(/-/npm/v1/security/)",
          .account_paths = R"(/-/+(whoami|user|v1/+(login|done)|npm/+v1/+(tokens|user))(/|;|$))",
          .hosts_command = "npm config get registry",
          .tools = {npm_tool(), yarn_tool(), deno_tool()}};
}

}  // namespace translucent::formats
