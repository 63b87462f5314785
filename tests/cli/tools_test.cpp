// What the formats say of their links, public sites and tools.
#include <gmock/gmock.h>

#include <set>

#include "cache/formats/links.h"
#include "cli/service_settings.h"
#include "common/formats/catalog.h"
#include "common/formats/shapes.h"
#include "common/tls/authority.h"

namespace translucent::cli {
namespace {

/// The file and the advice, or the error.
std::string printed_for(std::string_view tool, const std::vector<RegistryName>& registries = {}) {
  const auto service = parse_service(tool);
  if (!service) return service.error().message;
  const auto settings = settings_of(*service, {.cache = {{"cache", 3128}}}, registries);
  return settings ? settings->text + settings->advice : settings.error().message;
}

TEST(FormatEntries, NameTheirPublicHostsOrSayHowToAskTheClient) {
  std::set<std::string_view> asking;
  for (const formats::Format* format : formats::known_formats()) {
    EXPECT_NE(format->public_sites.empty(), format->hosts_command.empty()) << format->name;
    if (format->public_sites.empty()) asking.insert(format->name);
    for (const formats::PublicSite& site : format->public_sites) {
      for (const auto host : site.hosts) {
        EXPECT_TRUE(parse_certified_name(host)) << host;
        EXPECT_EQ(formats::public_site_of(host), &site) << host << " is listed twice";
      }
    }
  }
  EXPECT_THAT(asking, testing::IsSupersetOf({"apt", "conda", "npm"}));
  EXPECT_EQ(formats::public_site_of(""), nullptr);
}

TEST(FormatEntries, HaveToolsWithNamesOfTheirOwnAndTemplatesThatCanBeFilled) {
  std::set<std::string_view> names;
  for (const auto& [tool, format] : formats::known_tools()) {
    for (const auto name : tool.names) EXPECT_TRUE(names.insert(name).second) << name;
    std::vector<std::string_view> templates;
    for (const auto& file : {tool.file, tool.file_for_registry})
      templates.insert(templates.end(), {file.path, file.text, file.advice});
    for (const formats::Setting& setting : tool.settings) templates.push_back(setting.value);
    for (const formats::Launcher& launcher : tool.launchers) {
      for (const formats::Addition& addition : launcher.additions)
        templates.insert(templates.end(), addition.arguments.begin(), addition.arguments.end());
    }
    for (const auto text : templates) EXPECT_NO_THROW(SettingValues{}.fill(text)) << text;
  }
}

TEST(FormatEntries, GiveTheHostsInAdvice) {
  EXPECT_THAT(printed_for("docker"), testing::EndsWith("--default-registry registry-1.docker.io"));
  EXPECT_THAT(printed_for("skopeo"),
              testing::HasSubstr("--registry docker.io=registry-1.docker.io --registry ghcr.io"));
  EXPECT_THAT(printed_for("uv"), testing::EndsWith("such as pypi.org, files.pythonhosted.org"));
  EXPECT_THAT(printed_for("yarn"), testing::EndsWith("the hosts that 'npm config get registry' prints"));
  EXPECT_THAT(printed_for("make"), testing::HasSubstr("none of apt, containerd, dockerd, podman"));
}

TEST(FormatEntries, RepeatAFilesTextForEachRegistryUnlessEachHasAFile) {
  const std::vector<RegistryName> two{{"a.test", "a.test"}, {"b.test", "c.test"}};
  EXPECT_THAT(printed_for("podman", two), testing::ContainsRegex("cache:3128/a.test.*\"b.test\".*cache:3128/c.test"));
  EXPECT_THAT(printed_for("containerd", two), testing::HasSubstr("give one --registry"));
  EXPECT_EQ(printed_for("dockerd", two), printed_for("dockerd"));
}

TEST(FormatEntries, SpellARegistrysPortAsAnImagesNameMayHaveIt) {
  EXPECT_THAT(printed_for("podman", {{"a.test:5000", "a.test:5000"}}),
              testing::ContainsRegex("\"a.test:5000\".*\"cache:3128/a.test__5000\""));
}

TEST(FormatEntries, SayWhichLinksAPageOfEachTypeHas) {
  const auto rewritten = [](const char* url, const char* type) -> std::string {
    const auto* const syntax = syntax_for(*formats::shape_of(url, "cargo/1")->shape.links, type);
    if (syntax == nullptr) return "none";
    std::string out;
    formats::LinkRewriter{*syntax, [](auto) { return "/M"; }}.pass(
        R"( href="https://a/1" "url":"https://a/2" "dl":"https://a/3")", true, out);
    return out;
  };
  EXPECT_EQ(rewritten("https://a/simple/b/", "Text/HTML"), R"( href="/M/1" "url":"https://a/2" "dl":"https://a/3")");
  EXPECT_EQ(rewritten("https://a/simple/b/", "application/vnd.pypi.simple.v1+json"),
            R"( href="https://a/1" "url":"/M/2" "dl":"https://a/3")");
  EXPECT_EQ(rewritten("https://a/simple/b/", "text/plain"), "none");
  EXPECT_EQ(rewritten("https://a/config.json", ""), R"( href="https://a/1" "url":"https://a/2" "dl":"/M/3")");
}

}  // namespace
}  // namespace translucent::cli
