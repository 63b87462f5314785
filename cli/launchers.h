// Programs that no variable reaches get arguments instead (formats::Launcher). `run` adds those to its own command. For
// the programs that this command starts, the PATH gets a script in each one's name, which comes back to `run`.
#pragma once

#include <span>

#include "cli/setting_values.h"
#include "cli/trust_files.h"

namespace translucent::cli {

/// With single quotes around it.
std::string shell_quoted(std::string_view text);

class Launchers {
 public:
  /// `values` and `files` are those of the command's other settings, and `cache` is as the user has named it. Throws if
  /// it cannot write its files.
  Launchers(SettingValues values, const HostPort& cache, const TrustFiles& files);

  /// Adds the arguments that the command's program needs, if it is one of those, and returns its PATH.
  std::string prepare(std::vector<std::string>& command) const;

 private:
  std::string script_for(std::string_view options, const std::string& program) const;
  std::string path_with_scripts(const std::string& path) const;
  std::string runtime_for(std::span<const std::string> start, const formats::Launcher& launcher,
                          const std::string& path) const;
  void add_arguments(std::vector<std::string>& command, const formats::Launcher& launcher,
                     const std::string& path) const;

  SettingValues values_;
  const TrustFiles& files_;
  /// How a script starts `run`. It has no login, which would show there, and which `run` finds in the environment.
  std::string run_;
};

}  // namespace translucent::cli
