// cargo's sparse index, and the crates that it points to.
#include <array>

#include "common/formats/format.h"

namespace translucent::formats {
namespace {

// In JSON a slash may be escaped.
constexpr std::array download_base_syntax{
    LinkSyntax{"", R"re("dl"\s{0,8}:\s{0,8}"(https:\\?/\\?/([\w.:-]{1,259}))["/\\])re"}};
constexpr Links download_base{.syntaxes = download_base_syntax, .needs_whole_url = true};

Tool cargo_tool() {
  const ConfigKey config{"cainfo", {".cargo/config.toml", "$CARGO_HOME/config.toml", "$HOME/.cargo/config.toml"}};
  return {.names = {"cargo"}, .roots = {{{"CARGO_HTTP_CAINFO"}, {SystemRoots{}}, {config}}}};
}

}  // namespace

Format cargo() {
  return {.name = "cargo",
          .shapes =
              {
                  {FileKind::by_version, R"(-[0-9]+\.[0-9]+\.[0-9][^/?]*\.crate$)"},
                  {FileKind::by_version, R"(/crates/[^/?]+/[0-9]+\.[0-9]+\.[0-9][^/?]*/download$)"},
                  {FileKind::by_version, R"(/[0-9]+\.[0-9]+\.[0-9][^/?]*/download$)", true},
                  {FileKind::index, R"(/config\.json$)", true, &download_base},
                  {FileKind::index, R"(/(1|2|3/[\w-]|[\w-]{2}/[\w-]{2})/[\w-]+$)", true},
              },
          .projects = {R"(/([^/]+)/(?:[^/]+/download|[^/]+\.crate)$)",
                       R"(/(?:1|2|3/[\w-]|[\w-]{2}/[\w-]{2})/([\w-]+)$|/config\.json$)"},
          .clients = {"cargo ", "cargo/"},
          .needless_fields = {"cargo-protocol"},
          .public_sites = {{{"index.crates.io", "static.crates.io"}, "crates.io"}},
          .tools = {cargo_tool()}};
}

}  // namespace translucent::formats
