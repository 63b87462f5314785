// cargo's sparse index, and the crates that it points to.
#include <array>

#include "common/formats/format.h"
#include "common/formats/json_text.h"
#include "common/text.h"

namespace translucent::formats {
namespace {

// In JSON a slash may be escaped.
constexpr std::array download_base_syntax{
    LinkSyntax{"", R"re("dl"\s{0,8}:\s{0,8}"(https:\\?/\\?/([\w.:-]{1,259}))["/\\])re"}};
constexpr Links download_base{.syntaxes = download_base_syntax, .needs_whole_url = true};

/// Each line is a version, whose URL ends in one of two ways.
std::vector<ListedFile> crates_in(std::string_view index) {
  std::vector<ListedFile> files;
  for (const auto line : split(index, "\n")) {
    boost::json::error_code failure;
    const boost::json::value crate = boost::json::parse(line, failure);
    const auto digest = Digest::of(Digest::Algorithm::sha256, text_at(crate, "/cksum"));
    if (!digest) continue;
    const std::string version{text_at(crate, "/vers")};
    files.push_back({version, *digest});
    files.push_back({std::string{text_at(crate, "/name")} + "-" + version + ".crate", *digest});
  }
  return files;
}

std::string_view crate_at(std::string_view path) {
  constexpr std::string_view after_version = "/download";
  if (path.ends_with(after_version)) path.remove_suffix(after_version.size());
  return path.substr(path.rfind('/') + 1);
}

std::optional<std::string> config_without_auth(std::string_view index) {
  boost::json::error_code failure;
  boost::json::value config = boost::json::parse(index, failure);
  if (!config.is_object() || config.get_object().erase("auth-required") == 0) return std::nullopt;
  return serialize(config);
}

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
          .digests = {crates_in, crate_at},
          .without_demand_for_login = config_without_auth,
          .clients = {"cargo ", "cargo/"},
          .needless_fields = {"cargo-protocol"},
          .public_sites = {{{"index.crates.io", "static.crates.io"}, "crates.io"}},
          .tools = {cargo_tool()}};
}

}  // namespace translucent::formats
