#include "netns-testbed/site.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <atomic>
#include <csignal>
#include <future>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/random.h"
#include "common/text.h"
#include "netns-testbed/isolation.h"

namespace translucent::testbed {
namespace {

namespace fs = std::filesystem;

constexpr std::array name_service_files{"hosts", "resolv.conf", "nsswitch.conf"};

/// Namespaces belong to threads, and an unprivileged one cannot always go back. So each visit gets a new thread.
auto on_new_thread(auto work) {
  return std::async(std::launch::async, work).get();
}

void enter(const fs::path& namespace_file) {
  const std::string action = "enter " + namespace_file.string();
  const Descriptor file{checked(open(namespace_file.c_str(), O_RDONLY | O_CLOEXEC), action)};
  checked(setns(file.get(), 0), action);
}

void bind_mount(const fs::path& from, const fs::path& onto) {
  checked(mount(from.c_str(), onto.c_str(), nullptr, MS_BIND, nullptr), "mount " + onto.string());
}

void keep_namespace(std::string_view kind, const fs::path& file) {
  write_file(file, "");
  bind_mount(fs::path{"/proc/thread-self/ns"} / kind, file);
}

std::vector<char*> pointers_to(const Words& words) {
  std::vector<char*> pointers(words.size() + 1);
  std::ranges::transform(words, pointers.begin(), [](auto& word) { return const_cast<char*>(word.c_str()); });
  return pointers;
}

/// This process's, less its proxy settings, which name hosts that a testbed does not have.
Words environment_for(const fs::path& site) {
  Words environment{fmt::format("{}={}", site_variable, site.string())};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const auto name = cut(*entry, '=').first;
    if (name != site_variable && !to_lower(name).ends_with("_proxy")) environment.emplace_back(*entry);
  }
  return environment;
}

Descriptor memory_file(std::string_view content = {}) {
  Descriptor file{checked(memfd_create("testbed", MFD_CLOEXEC), "make a file in memory")};
  checked(pwrite(file.get(), content.data(), content.size(), 0), "write a file in memory");
  return file;
}

std::string content_of(const Descriptor& file) {
  std::string content(checked(lseek(file.get(), 0, SEEK_END), "read a command's output"), '\0');
  checked(pread(file.get(), content.data(), content.size(), 0), "read a command's output");
  return content;
}

std::string resolver_config(const Topology& topology) {
  const auto server = std::ranges::find(topology.nodes, Role::nameserver, &Node::role);
  // A name that is not in the hosts file then fails at once, unless a test runs a name server on the node.
  if (server == topology.nodes.end()) return "nameserver 127.0.0.1\n";
  const std::string text = fmt::format("nameserver {}\n", server->address());
  return topology.has_ipv6 ? fmt::format("{}nameserver {}\n", text, server->address6()) : text;
}

fs::path new_directory_name() {
  static std::atomic<unsigned> count = 0;
  return fmt::format("/run/translucent-testbed/{}", ++count);
}

}  // namespace

Topology Site::topology() const {
  return valid(Topology::load((directory_ / "topology").string()));
}

void Site::inside(std::string_view node, const std::function<void()>& work) const {
  on_new_thread([&] {
    enter(network_file(node));
    work();
  });
}

void Site::become(std::string_view node) const {
  enter(network_file(node));
  checked(unshare(CLONE_NEWNS | CLONE_NEWUTS), "make a node's namespaces");
  checked(sethostname(node.data(), node.size()), "set a node's name");
  for (const char* name : name_service_files) {
    if (const auto file = fs::path{"/etc"} / name; fs::exists(file)) bind_mount(directory_ / name, file);
  }
  // Like /proc below, this is a comfort that some containers refuse: it shows the node's own interfaces.
  mount("sysfs", "/sys", "sysfs", 0, nullptr);
  enter(directory_ / "pid");
}

Process Site::spawn_with(std::string_view node, const Words& command, const std::optional<Streams>& streams) const {
  const Words environment = environment_for(directory_);
  const auto argv = pointers_to(command);
  const auto envp = pointers_to(environment);
  const std::string complaint = fmt::format("cannot run {}; is it installed?\n", printable(command.at(0)));

  return Process{on_new_thread([&] {
    become(node);
    const pid_t child = checked(fork(), "start " + command[0]);
    if (child != 0) return child;

    // Other threads may hold locks, so from here on there are only system calls.
    mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, nullptr);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, nullptr);
    if (streams) {
      setsid();
      for (int target = 0; target < 3; ++target) dup2((*streams)[target], target);
    }
    execvpe(argv[0], argv.data(), envp.data());
    const int exit_code = errno == ENOENT ? 127 : 126;
    std::ignore = write(STDERR_FILENO, complaint.data(), complaint.size());
    _exit(exit_code);
  })};
}

Process Site::spawn(std::string_view node, const Words& command) const {
  return spawn_with(node, command, std::nullopt);
}

Process Site::spawn(std::string_view node, const Words& command, const fs::path& log) const {
  const Descriptor input = memory_file();
  const Descriptor output{checked(open(log.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644), "open a log")};
  return spawn_with(node, command, Streams{input.get(), output.get(), output.get()});
}

Outcome Site::run(std::string_view node, const Words& command, std::string_view input, Duration limit) const {
  const std::array files{memory_file(input), memory_file(), memory_file()};
  Process process = spawn_with(node, command, Streams{files[0].get(), files[1].get(), files[2].get()});
  if (!eventually([&] { return process.exit_code().has_value(); }, limit)) {
    fail("'{}' did not end in time on {}: {}", fmt::join(command, " "), node, content_of(files[2]));
  }
  return {process.wait(), content_of(files[1]), content_of(files[2])};
}

OwnedSite::Mount::Mount(fs::path where) : directory{std::move(where)} {
  if (!is_isolated()) fail("call testbed::isolate_process() first, or link with translucent_testbed_main");
  fs::create_directories(directory);
  checked(mount("translucent-testbed", directory.c_str(), "tmpfs", 0, "mode=755"), "mount the testbed's directory");
}

OwnedSite::Mount::~Mount() {
  umount2(directory.c_str(), MNT_DETACH);
  rmdir(directory.c_str());
}

OwnedSite::OwnedSite(const Topology& topology) : Site{new_directory_name()}, mount_{directory()} {
  for (const char* name : {"net", "log", "files"}) fs::create_directory(directory() / name);
  write_file(directory() / "topology", topology.source);
  write_file(files() / "key", fmt::format("{:016x}{:016x}\n", random_id(), random_id()));
  write_name_service(topology);
  start_first_process();
  add_network(wires);
  for (const Node& node : topology.nodes) add_network(node.name);
}

void OwnedSite::write_name_service(const Topology& topology) const {
  std::string hosts = "127.0.0.1 localhost\n::1 ip6-localhost\n";
  std::vector<HostName> fixed_names = topology.host_names();
  for (const Node& node : topology.nodes) {
    if (!node.rotating.empty())
      std::erase_if(fixed_names, [&](const HostName& host) { return host.name == node.name; });
  }
  for (const auto& [name, address] : fixed_names) hosts += fmt::format("{0} {1} {1}.test\n", address, name);
  for (const Node& node : topology.nodes) {
    if (topology.has_ipv6) {
      hosts += fmt::format("{0} {2}.dual\n{1} {2}.dual\n", node.address6(), node.address(), node.name);
    }
  }
  write_file(directory() / "hosts", hosts);
  write_file(directory() / "resolv.conf", resolver_config(topology));
  write_file(directory() / "nsswitch.conf", "passwd: files\ngroup: files\nhosts: files dns\n");
}

void OwnedSite::add_network(std::string_view node) const {
  on_new_thread([&] {
    checked(unshare(CLONE_NEWNET), "make a network namespace");
    keep_namespace("net", network_file(node));
  });
}

void OwnedSite::start_first_process() {
  std::array<int, 2> ends{};
  checked(pipe2(ends.data(), O_CLOEXEC), "make a pipe");
  const Descriptor watched{ends[0]};
  lifeline_ = Descriptor{ends[1]};

  on_new_thread([&] {
    checked(unshare(CLONE_NEWPID), "make a PID namespace");
    const pid_t child = checked(fork(), "start the testbed's first process");
    if (child == 0) {
      dup2(watched.get(), STDIN_FILENO);
      closefrom(STDOUT_FILENO);
      std::signal(SIGCHLD, SIG_IGN);  // Reaps orphans.
      char byte = 0;
      std::ignore = TEMP_FAILURE_RETRY(read(STDIN_FILENO, &byte, 1));
      _exit(0);
    }
    first_process_.emplace(child);
    keep_namespace("pid_for_children", directory() / "pid");
  });
}

}  // namespace translucent::testbed
