#include "cli/launchers.h"

#include <fmt/format.h>
#include <unistd.h>

#include <array>

#include "common/formats/catalog.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

bool has_word(std::span<const std::string_view> words, std::string_view word) {
  return std::ranges::count(words, word) > 0;
}

const formats::Launcher* launcher_of(const std::filesystem::path& program) {
  for (const auto& [tool, format] : formats::known_tools()) {
    for (const formats::Launcher& launcher : tool.launchers) {
      if (has_word(launcher.programs, program.filename().string())) return &launcher;
    }
  }
  return nullptr;
}

std::string path_without_scripts() {
  const std::string path = Surroundings{}.value_of("PATH");
  std::vector<std::string_view> kept;
  for (std::size_t start = 0; start <= path.size();) {
    const std::string_view directory = cut(std::string_view{path}.substr(start), ':').first;
    if (!TrustFiles::holds_scripts(directory)) kept.push_back(directory);
    start += directory.size() + 1;
  }
  return fmt::format("{}", fmt::join(kept, ":"));
}

/// Empty if there is no such program.
std::string program_named(std::string_view name, const std::string& path) {
  if (name.find('/') != std::string_view::npos) return std::string{name};
  for (const auto directory : split(path, ":")) {
    const std::string file = Surroundings{}.file_at(fmt::format("{}/{}", directory, name));
    if (!file.empty() && access(file.c_str(), X_OK) == 0) return std::filesystem::absolute(file);
  }
  return {};
}

/// The place of the word that says what the program is to do, and what goes with that. Null if nothing does.
std::pair<std::size_t, const formats::Addition*> addition_to(std::span<const std::string> command,
                                                             const formats::Launcher& launcher) {
  bool may_be_value = false;
  for (std::size_t place = 1; place < command.size(); ++place) {
    const std::string& word = command[place];
    for (const formats::Addition& addition : launcher.additions) {
      if (has_word(addition.commands, word)) return {place, &addition};
    }
    const bool is_passed_over = has_word(launcher.passed_over, word);
    if (!is_passed_over && !word.starts_with('-') && !may_be_value) break;
    may_be_value = !is_passed_over && word.starts_with('-') && word.find('=') == std::string::npos;
  }
  return {0, nullptr};
}

std::string first_line_from(const std::string& script) {
  const std::unique_ptr<FILE, int (*)(FILE*)> output{popen(script.c_str(), "re"), pclose};
  std::array<char, PATH_MAX> line{};
  if (!output || fgets(line.data(), line.size(), output.get()) == nullptr) return {};
  return std::string{cut(line.data(), '\n').first};
}

}  // namespace

std::string shell_quoted(std::string_view text) {
  std::string quoted = "'";
  for (const char c : text) quoted += c == '\'' ? std::string{R"('\'')"} : std::string(1, c);
  return quoted + "'";
}

Launchers::Launchers(SettingValues values, const HostPort& cache, const TrustFiles& files)
    : values_{std::move(values)},
      files_{files},
      run_{fmt::format("{} run --proxy {} --ca-file {}",
                       shell_quoted(std::filesystem::read_symlink("/proc/self/exe").string()),
                       shell_quoted(cache.to_string()), shell_quoted(files.bundle({})))} {}

std::string Launchers::prepare(std::vector<std::string>& command) const {
  const std::string path = path_without_scripts();
  const formats::Launcher* const launcher = command.empty() ? nullptr : launcher_of(command.front());
  if (launcher == nullptr) return path_with_scripts(path);
  add_arguments(command, *launcher, path);
  // It may be a wrapper that looks for its own name, and Bazel's keys for remote caches may include the PATH.
  return path;
}

std::string Launchers::script_for(std::string_view options, const std::string& program) const {
  return fmt::format("#!/bin/sh\nexec {} {}-- {} \"$@\"\n", run_, options, shell_quoted(program));
}

std::string Launchers::path_with_scripts(const std::string& path) const {
  std::map<std::string, std::string> scripts;
  for (const auto& [tool, format] : formats::known_tools()) {
    for (const formats::Launcher& launcher : tool.launchers) {
      for (const auto name : launcher.programs) {
        // A job may choose its tool by which ones it finds.
        if (const std::string program = program_named(name, path); !program.empty())
          scripts.emplace(name, script_for("", program));
      }
    }
  }
  return scripts.empty() ? path : fmt::format("{}:{}", files_.write_scripts(scripts), path);
}

/// Empty if the program names no runtime of this host, or if ours could not be started.
std::string Launchers::runtime_for(std::span<const std::string> start, const formats::Launcher& launcher,
                                   const std::string& path) const {
  std::string query = "PATH=" + shell_quoted(path);
  for (const std::string& word : start) query += " " + shell_quoted(word);
  const std::string name = first_line_from(fmt::format("{} {} </dev/null 2>/dev/null", query, launcher.runtime_query));
  const std::filesystem::path runtime = program_named(name, path);
  if (runtime.empty()) return {};
  // Programs tell a runtime's kind by its name.
  const std::string directory = files_.write_scripts({{runtime.filename(), script_for("--oci-runtime ", runtime)}});
  return program_named(runtime.filename().string(), directory);
}

void Launchers::add_arguments(std::vector<std::string>& command, const formats::Launcher& launcher,
                              const std::string& path) const {
  const auto [place, addition] = addition_to(command, launcher);
  if (addition == nullptr || (!launcher.unless.empty() && std::ranges::count(command, launcher.unless) > 0)) return;

  SettingValues values = values_;
  std::vector<std::string> added;
  for (const auto argument : addition->arguments) {
    if (argument.find("{runtime}") != std::string_view::npos) {
      // A word such as "image" belongs to the command, and not to the program's options.
      std::vector<std::string> start{command.begin(), command.begin() + place};
      std::erase_if(start,
                    [&](const auto& word) { return !word.starts_with('-') && has_word(launcher.passed_over, word); });
      values.runtime = runtime_for(start, launcher, path);
      if (values.runtime.empty()) continue;
    }
    added.push_back(values.fill(argument));
  }
  command.insert(command.begin() + place + (addition->goes_before ? 0 : 1), added.begin(), added.end());
}

}  // namespace translucent::cli
