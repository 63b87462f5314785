// Where a testbed lives: a directory in the private /run that holds its namespaces, name service files and logs.
//
// All of a testbed's programs run in one PID namespace, whose first process does nothing but wait for its owner to go.
// The kernel then kills the rest, so nothing outlives the owner, even after SIGKILL.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>

#include "common/descriptor.h"
#include "netns-testbed/process.h"
#include "netns-testbed/topology.h"
#include "netns-testbed/wait.h"

namespace translucent::testbed {

/// Names the site's directory in the environment of every program that runs in it.
inline constexpr const char* site_variable = "TRANSLUCENT_TESTBED";

/// How a command ended.
struct Outcome {
  int exit_code = 0;
  std::string out;
  std::string err;
};

/// A way into the nodes of a site, which another process may own.
class Site {
 public:
  explicit Site(std::filesystem::path directory) : directory_{std::move(directory)} {}

  const std::filesystem::path& directory() const { return directory_; }
  std::filesystem::path network_file(std::string_view node) const { return directory_ / "net" / node; }
  std::filesystem::path log_file(std::string_view node) const { return directory_ / "log" / node; }
  /// A scratch directory that all nodes share.
  std::filesystem::path files() const { return directory_ / "files"; }
  Topology topology() const;

  /// Calls `work` in the network of `node`. Sockets that it opens stay there.
  void inside(std::string_view node, const std::function<void()>& work) const;

  /// Starts a command that shares this process's terminal.
  Process spawn(std::string_view node, const Words& command) const;
  /// Starts a command in the background, with its output appended to `log`.
  Process spawn(std::string_view node, const Words& command, const std::filesystem::path& log) const;

  Outcome run(std::string_view node, const Words& command, std::string_view input = {},
              Duration limit = patience) const;

 private:
  using Streams = std::array<int, 3>;

  Process spawn_with(std::string_view node, const Words& command, const std::optional<Streams>& streams) const;
  void become(std::string_view node) const;

  std::filesystem::path directory_;
};

/// Makes a site with an empty network namespace for each node, and removes it. Its processes must be reaped first.
class OwnedSite : public Site {
 public:
  /// The namespace of the bridges that stand in for cables and switches. No node can have this name.
  static constexpr std::string_view wires = "_wires";

  explicit OwnedSite(const Topology& topology);

 private:
  struct Mount {
    explicit Mount(std::filesystem::path where);
    Mount(const Mount&) = delete;
    ~Mount();

    std::filesystem::path directory;
  };

  void write_name_service(const Topology& topology) const;
  void add_network(std::string_view node) const;
  void start_first_process();

  Mount mount_;
  Descriptor lifeline_;
  std::optional<Process> first_process_;
};

}  // namespace translucent::testbed
