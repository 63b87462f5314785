#include "netns-testbed/isolation.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "common/descriptor.h"
#include "common/error.h"

namespace translucent::testbed {
namespace {

namespace fs = std::filesystem;

bool isolated = false;

void unshare_as_user(int namespaces) {
  const auto user = geteuid();
  const auto group = getegid();
  if (unshare(CLONE_NEWUSER | namespaces) < 0) {
    fail("cannot make namespaces: {}; run as root (in a container, with --privileged) or allow user namespaces",
         errno_text());
  }
  write_file("/proc/self/setgroups", "deny");
  write_file("/proc/self/uid_map", fmt::format("0 {} 1", user));
  write_file("/proc/self/gid_map", fmt::format("0 {} 1", group));
}

/// Also hides the sockets of the machine's name services, which would look names up on its network.
void replace_run_directory() {
  std::error_code ignored;
  const fs::path resolver_file = fs::canonical("/etc/resolv.conf", ignored);
  checked(mount("translucent-testbed", "/run", "tmpfs", 0, "mode=755"), "mount a private /run");
  // systemd-resolved makes it a link into /run, and nodes need a file there to mount their own on.
  if (resolver_file.string().starts_with("/run/")) {
    fs::create_directories(resolver_file.parent_path());
    write_file(resolver_file, "");
  }
}

void join_namespace(const Descriptor& theirs, std::string_view kind) {
  struct stat own {};
  struct stat other {};
  checked(stat(fmt::format("/proc/self/ns/{}", kind).c_str(), &own), "inspect a namespace");
  checked(fstat(theirs.get(), &other), "inspect a namespace");
  if (own.st_ino != other.st_ino) checked(setns(theirs.get(), 0), "join the testbed");
}

}  // namespace

void isolate_process() {
  constexpr int namespaces = CLONE_NEWNS | CLONE_NEWNET;
  if (unshare(namespaces) < 0) unshare_as_user(namespaces);
  checked(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), "make mounts private");
  replace_run_directory();
  isolated = true;
}

bool is_isolated() {
  return isolated;
}

void join_isolation_of(pid_t process) {
  const fs::path working_directory = fs::current_path();
  for (const std::string_view kind : {"user", "mnt", "net"}) {
    const std::string file = fmt::format("/proc/{}/ns/{}", process, kind);
    join_namespace(Descriptor{checked(open(file.c_str(), O_RDONLY | O_CLOEXEC), "join the testbed")}, kind);
  }
  std::error_code stay_at_root;
  fs::current_path(working_directory, stay_at_root);
  isolated = true;
}

void find_programs_in(const fs::path& directory) {
  const char* path = getenv("PATH");
  setenv("PATH", fmt::format("{}:{}:/usr/sbin:/sbin", directory.string(), path ? path : "/usr/bin:/bin").c_str(), 1);
}

void write_file(const fs::path& file, std::string_view content) {
  const std::string action = "write " + file.string();
  const Descriptor output{checked(open(file.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644), action)};
  while (!content.empty()) content.remove_prefix(checked(write(output.get(), content.data(), content.size()), action));
}

}  // namespace translucent::testbed
