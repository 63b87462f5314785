#include "tests/interop/client_table.h"

#include <fmt/format.h>

#include <vector>

namespace translucent::testbed {
namespace {

RealClient image_client(std::string_view name, std::string_view title, std::string_view mirror_note = "",
                        std::string_view run_note = "") {
  return {.name = name,
          .format = "release",
          .title = title,
          .mirror_note = mirror_note,
          .run_note = run_note,
          .script = "pull.bash"};
}

std::string cell(std::string_view answer, std::string_view note) {
  return fmt::format("{}{}{}", answer, note.empty() ? "" : ", ", note);
}

std::string_view answer_for(ByMirror use) {
  if (use == ByMirror::nothing) return "No";
  if (use == ByMirror::with_lockfile) return "With a lockfile";
  return use == ByMirror::metadata ? "Metadata only: packages come from the origin" : "Yes";
}

}  // namespace

std::span<const RealClient> real_clients() {
  using enum ByMirror;
  static const std::vector<RealClient> clients{
      {"pip", "pypi", "pip"},
      {"uv", "pypi", "uv", everything, "but the lockfile records the cache's address"},
      {"poetry", "pypi", "Poetry", everything, "but the lockfile records the cache's address"},
      {"conda", "conda", "conda"},
      {"pixi", "conda", "pixi"},
      {"npm", "npm", "npm"},
      {"pnpm", "npm", "pnpm", with_lockfile},
      {"yarn", "npm", "Yarn 1", with_lockfile, "and the cache's address in it"},
      {"yarn4", "npm", "Yarn 4", metadata},
      {"bun", "npm", "Bun", metadata},
      {"deno", "npm", "Deno", metadata},
      {"cargo", "cargo", "cargo"},
      {"go", "go", "Go"},
      {"maven", "maven", "Maven"},
      {"gradle", "maven", "Gradle"},
      {"gradle_wrapper", "gradle", "Gradle's wrapper"},
      {"bazel", "source", "Bazel"},
      {"apt", "apt", "apt"},
      {"helm", "helm", "Helm"},
      {"tofu", "tofu", "OpenTofu", nothing},
      {"hf", "hub", "`huggingface_hub`"},
      {"hf_without_xet", "hub", "`huggingface_hub` without Xet"},
      {"hub_js", "hub", "`@huggingface/hub`", everything, "", "on Node 24"},
      {"ollama", "ollama", "Ollama", everything, "as the default registry", "around `ollama serve`"},
      image_client("skopeo", "skopeo"),
      image_client("crane", "crane"),
      image_client("podman", "podman"),
      image_client("podman_build", "`podman build`"),
      image_client("buildah", "buildah"),
      image_client("containerd", "containerd", "", "around the daemon and `ctr`"),
      image_client("dockerd", "dockerd", "for the default registry", "around the daemon"),
  };
  return clients;
}

std::string table_for_guide() {
  std::string table = "| Client | With `translucent run` | By mirror path |\n|---|---|---|\n";
  // Clients with the same answers share a line.
  std::vector<std::pair<std::string, std::vector<std::string_view>>> lines;
  for (const RealClient& client : real_clients()) {
    const std::string answers =
        fmt::format("{} | {}", cell("Yes", client.run_note), cell(answer_for(client.by_mirror), client.mirror_note));
    auto line = std::ranges::find_if(lines, [&](const auto& each) { return each.first == answers; });
    if (line == lines.end()) line = lines.insert(line, {answers, {}});
    line->second.push_back(client.title);
  }
  for (const auto& [answers, titles] : lines) table += fmt::format("| {} | {} |\n", fmt::join(titles, ", "), answers);
  return table;
}

}  // namespace translucent::testbed
