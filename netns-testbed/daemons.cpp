#include "netns-testbed/daemons.h"

#include <sys/stat.h>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::testbed {
namespace {

namespace fs = std::filesystem;

std::string program_of(const Node& node) {
  if (!node.has_daemon())
    throw UsageError{error("the {} '{}' runs no daemon; to take it away, use cut", name_of(node.role), node.name)};
  return fmt::format("translucent-{}", name_of(node.role));
}

Words command_of(const Site& site, const Topology& topology, const Node& node) {
  Words command = arguments_of(site, topology, node);
  command.insert(command.begin(), fs::path{node.programs} / program_of(node));
  return command;
}

std::optional<ino_t> inode_of(const fs::path& file) {
  struct stat status {};
  return stat(file.c_str(), &status) == 0 ? std::optional{status.st_ino} : std::nullopt;
}

}  // namespace

Daemon::Daemon(const Site& site, const Topology& topology, const Node& node)
    : node_{node.name},
      log_{site.log_file(node.name)},
      log_start_{read_log(log_).size()},
      process_{site.spawn(node.host, command_of(site, topology, node), log_)} {}

void Daemon::wait_until_ready() {
  const auto is_ready = [this] { return read_log(log_).find("info: ready", log_start_) != std::string::npos; };
  if (eventually([&] { return is_ready() || process_.exit_code(); }) && is_ready()) return;
  const Error failure = error("{} did not start: {}", node_, trim(read_log(log_).substr(log_start_)));
  if (process_.exit_code() == 2) throw UsageError{failure};
  fail("{}", failure.message);
}

Words arguments_of(const Site& site, const Topology& topology, const Node& node) {
  Words arguments;
  for (const std::string& argument : node.arguments) {
    arguments.push_back(valid(topology.expand(argument, site.files().native())));
  }
  return arguments;
}

std::optional<pid_t> find_daemon(const Site& site, const Node& node) {
  const std::string program = program_of(node);
  const ino_t network = inode_of(site.network_file(node.host)).value();
  for (const auto& entry : fs::directory_iterator{"/proc"}) {
    const auto id = parse_number<unsigned>(entry.path().filename().string());
    std::error_code gone;
    if (id && inode_of(entry.path() / "ns/net") == network &&
        fs::read_symlink(entry.path() / "exe", gone).filename() == program) {
      return static_cast<pid_t>(*id);
    }
  }
  return std::nullopt;
}

bool is_stopped(pid_t process) {
  std::error_code gone;
  for (const auto& thread : fs::directory_iterator{fmt::format("/proc/{}/task", process), gone}) {
    const auto status = read_small_file(thread.path() / "status");
    if (status && status->find("\nState:\tT") == std::string::npos) return false;
  }
  return true;
}

std::string read_log(const fs::path& log) {
  const auto text = read_small_file(log);
  return text ? *text : "";
}

bool comes_to_log(const fs::path& log, std::string_view text) {
  return eventually([&] { return read_log(log).find(text) != std::string::npos; });
}

}  // namespace translucent::testbed
