#include "common/system/child.h"

#include <spawn.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

namespace translucent {

Result<pid_t, std::error_code> start_child(std::vector<std::string> command, const Descriptor& output,
                                           std::vector<std::string> settings) {
  std::vector<char*> arguments(command.size() + 1);
  const auto text_of = [](std::string& word) { return word.data(); };
  std::ranges::transform(command, arguments.begin(), text_of);
  std::vector<char*> environment(settings.size());
  std::ranges::transform(settings, environment.begin(), text_of);
  for (char** setting = environ; *setting != nullptr; ++setting) environment.push_back(*setting);
  environment.push_back(nullptr);

  sigset_t none;
  sigset_t all;
  sigemptyset(&none);
  sigfillset(&all);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (output) {
    posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output.get(), STDERR_FILENO);
  }
  // Asio's sockets survive an exec. Whatever the child left running would keep the admin port from the next daemon.
  posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);

  pid_t child = 0;
  const int code = posix_spawnp(&child, arguments[0], &actions, &attributes, arguments.data(), environment.data());
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (code != 0) return std::error_code{code, std::generic_category()};
  return child;
}

}  // namespace translucent
