#include "common/formats/catalog.h"

#include <algorithm>

#include "common/formats/shapes.h"

namespace translucent::formats {
namespace {

/// Bazel follows the proxy's variables, but hides Java's own from its server. Its startup options come before its
/// command, and have to be the same for each, or it starts a new server.
Tool bazel_tool() {
  const Addition roots{.commands = {"aquery", "build",        "canonicalize-flags",
                                    "clean",  "config",       "coverage",
                                    "cquery", "dump",         "fetch",
                                    "help",   "info",         "mobile-install",
                                    "mod",    "print_action", "query",
                                    "run",    "shutdown",     "sync",
                                    "test",   "vendor",       "version"},
                       .arguments = {"--host_jvm_args=-Djavax.net.ssl.trustStore={java_roots}",
                                     "--host_jvm_args=-Djavax.net.ssl.trustStoreType=PKCS12"},
                       .goes_before = true};
  return {.names = {"bazel"}, .launchers = {{.programs = {"bazel", "bazelisk"}, .additions = {roots}}}};
}

/// Most tools of the formats follow these variables too.
std::vector<Tool> general_tools() {
  const ConfigKey git_config{"sslCAInfo",
                             {".git/config", "$HOME/.gitconfig", "$HOME/.config/git/config", "/etc/gitconfig"}};
  return {{.names = {"curl", "wget"},
           .settings = {{"http_proxy", "{proxy}"},
                        {"HTTP_PROXY", "{proxy}"},
                        {"https_proxy", "{proxy}"},
                        {"HTTPS_PROXY", "{proxy}"},
                        {"no_proxy", "{direct}"},
                        {"NO_PROXY", "{direct}"}},
           .roots = {{{"SSL_CERT_FILE"}, {SystemRoots{}}}, {{"CURL_CA_BUNDLE"}, {SystemRoots{}}}}},
          {.names = {"git"}, .roots = {{{"GIT_SSL_CAINFO"}, {SystemRoots{}}, {git_config}}}},
          bazel_tool()};
}

}  // namespace

std::vector<const Format*> known_formats() {
  std::vector<const Format*> formats;
  for (const KnownShape& known : known_shapes()) {
    if (std::ranges::count(formats, &known.format) == 0) formats.push_back(&known.format);
  }
  return formats;
}

std::vector<KnownTool> known_tools() {
  static const std::vector<Tool> general = general_tools();
  std::vector<KnownTool> tools;
  tools.reserve(general.size());
  for (const Tool& tool : general) tools.push_back({tool, nullptr});
  for (const Format* format : known_formats()) {
    for (const Tool& tool : format->tools) tools.push_back({tool, format});
  }
  return tools;
}

const PublicSite* public_site_of(std::string_view name) {
  for (const Format* format : known_formats()) {
    for (const PublicSite& site : format->public_sites) {
      if (std::ranges::count(site.hosts, name) > 0 || (!name.empty() && site.known_as == name)) return &site;
    }
  }
  return nullptr;
}

}  // namespace translucent::formats
