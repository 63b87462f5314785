// Python's simple repository API (PEP 503, 658 and 691).
#include <re2/re2.h>

#include <array>

#include "common/formats/format.h"
#include "common/formats/json_text.h"

namespace translucent::formats {
namespace {

// In JSON a slash may be escaped. What follows the first slash tells a path from the start of an authority.
constexpr std::array file_link_syntaxes{
    LinkSyntax{"json", R"re("url"\s{0,8}:\s{0,8}"((?:(?:https:)?\\?/\\?/([\w.:-]{1,259}))?)\\?/[^/\\])re"},
    LinkSyntax{"html", R"((?i)\shref\s{0,8}=\s{0,8}["']?((?:(?:https:)?//([\w.:-]{1,259}))?)/[^/])"}};
constexpr Links file_links{file_link_syntaxes};
// For a page that may be any site's.
constexpr std::array wheel_link_syntax{LinkSyntax{
    "html", R"((?i)\shref\s{0,8}=\s{0,8}["']?((?:(?:https:)?//([\w.:-]{1,259}))?)/[^/][^\s"'>]{0,210}\.whl)"}};
constexpr Links wheel_links{wheel_link_syntax};

std::vector<ListedFile> files_in_page(std::string_view page) {
  std::vector<ListedFile> files;
  const auto add = [&](std::string_view link, std::string_view hex) {
    if (auto digest = Digest::of(Digest::Algorithm::sha256, hex))
      files.push_back({std::string{link}, std::move(*digest)});
  };
  boost::json::error_code failure;
  const boost::json::value project = boost::json::parse(page, failure);
  if (const auto* listed = project.find_pointer("/files", failure); listed != nullptr && listed->is_array()) {
    for (const auto& file : listed->get_array()) add(text_at(file, "/url"), text_at(file, "/hashes/sha256"));
    return files;
  }
  static const RE2 link{R"(([^"'=\s#]+)#sha256=([0-9a-f]{64}))", RE2::Latin1};
  re2::StringPiece rest{page.data(), page.size()};
  for (std::string name, hex; RE2::FindAndConsume(&rest, link, &name, &hex);) add(name, hex);
  return files;
}

Tool pip_tool() {
  const ConfigKey config{"cert",
                         {"$PIP_CONFIG_FILE", "$VIRTUAL_ENV/pip.conf", "$HOME/.config/pip/pip.conf",
                          "$HOME/.pip/pip.conf", "/etc/pip.conf"}};
  const Variable of_curl{"CURL_CA_BUNDLE"};
  return {.names = {"pip", "uv", "poetry", "pdm", "pipenv"},
          .roots = {
              {{"PIP_CERT"}, {config, Variable{"REQUESTS_CA_BUNDLE"}, of_curl, SystemRoots{}}},
              // Some versions of pip take this one in place of their own setting.
              {{"REQUESTS_CA_BUNDLE"}, {of_curl, SystemRoots{}}, {Variable{"PIP_CERT"}, config}},
          }};
}

}  // namespace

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
                  {FileKind::index, R"(/\+?simple/([^/?]+/)?(\?|$))", false, &file_links},
                  // An index may lie under any path, and so may a page of links.
                  {.kind = FileKind::index,
                   .pattern = R"(/(\?|$))",
                   .needs_client = true,
                   .links = &file_links,
                   .links_for_others = &wheel_links},
                  {FileKind::index, R"(\.html(\?|$))", true, &file_links},
              },
          .projects = {R"(/([^/]+?)-[0-9][^/]*$)", R"(/([^/]+?)-[0-9][^/]*\.metadata$|/([^/]+)/(?:index\.html)?$)"},
          .digests = {files_in_page},
          .clients = {"pip/", "uv/", "poetry/", "pdm/", "pex/", "pipenv/", "twine/"},
          .public_sites = {{{"pypi.org", "files.pythonhosted.org"}}},
          .tools = {pip_tool()}};
}

}  // namespace translucent::formats
