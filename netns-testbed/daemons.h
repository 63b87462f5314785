// Starting and finding the programs that a topology puts on its nodes.
#pragma once

#include "netns-testbed/site.h"

namespace translucent::testbed {

/// A node's agent, cache or failover daemon.
class Daemon {
 public:
  /// Returns at once, so that many can start together.
  Daemon(const Site& site, const Topology& topology, const Node& node);

  /// Throws, with what it logged, if it ends instead.
  void wait_until_ready();

  Process& process() { return process_; }

 private:
  std::string node_;
  std::filesystem::path log_;
  std::size_t log_start_;
  Process process_;
};

/// A node's arguments, with addresses in place of names.
Words arguments_of(const Site& site, const Topology& topology, const Node& node);

/// The node's daemon, whichever process started it.
std::optional<pid_t> find_daemon(const Site& site, const Node& node);

/// Whether none of its threads runs. It need not be a child of this process.
bool is_stopped(pid_t process);

/// Empty if there is no such file.
std::string read_log(const std::filesystem::path& log);
/// Waits until `text` is in the file. False if `patience` runs out first.
[[nodiscard]] bool comes_to_log(const std::filesystem::path& log, std::string_view text);

}  // namespace translucent::testbed
