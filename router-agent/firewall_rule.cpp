#include "router-agent/firewall_rule.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/log.h"
#include "common/text.h"
#include "icp/message.h"

namespace translucent::agent {
namespace {

/// Starts a program with its output going to `output`. Returns 0 or an errno.
int spawn(pid_t& child, const char* program, std::vector<std::string>& words, const Descriptor& output) {
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDERR_FILENO);
  const int code = posix_spawnp(&child, program, &actions, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  return code;
}

Result<> run_iptables(std::string_view arguments) {
  std::vector<std::string> words{"iptables"};
  for (const auto word : split(arguments)) words.emplace_back(word);

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) < 0) return error("cannot run iptables: {}", errno_text());
  const Descriptor reader{ends[0]};
  pid_t child = 0;
  {
    const Descriptor writer{ends[1]};
    int code = spawn(child, "iptables", words, writer);
    if (code == ENOENT) code = spawn(child, "/usr/sbin/iptables", words, writer);
    if (code != 0) return error("cannot run iptables: {}; install the package iptables", errno_text(code));
  }

  std::string output;
  std::array<char, 512> block{};
  for (ssize_t size = 0; (size = ::read(reader.get(), block.data(), block.size())) > 0;) {
    output.append(block.data(), static_cast<std::size_t>(size));
  }
  int status = 0;
  waitpid(child, &status, 0);
  if (status == 0) return {};
  return error("{}; iptables needs CAP_NET_ADMIN and the kernel modules xt_NFQUEUE, xt_addrtype and xt_comment",
               cut(trim(output), '\n').first);
}

/// POSTROUTING comes after every FORWARD chain, so a query that the firewall drops never gets here. The mangle table
/// comes before source NAT, so the query still has the address that the answer must go to.
Result<> change_rule(std::string_view command, std::uint16_t queue) {
  return run_iptables(
      fmt::format("--wait 5 -t mangle {} POSTROUTING -p udp --dport {} -m addrtype ! --src-type LOCAL "
                  "-m comment --comment translucent-agent -j NFQUEUE --queue-num {} --queue-bypass",
                  command, icp::default_port, queue));
}

}  // namespace

FirewallRule::FirewallRule(std::uint16_t queue) : queue_{queue} {
  if (change_rule("--check", queue_)) return;
  const auto added = change_rule("--append", queue_);
  if (!added) fail("cannot add the firewall rule: {}", added.error().message);
}

FirewallRule::~FirewallRule() {
  // A firewall that was saved and restored on top of itself holds more than one copy.
  while (change_rule("--check", queue_)) {
    if (const auto deleted = change_rule("--delete", queue_); !deleted) {
      log::warning("cannot remove the firewall rule, which now passes everything: {}", deleted.error().message);
      break;
    }
  }
}

}  // namespace translucent::agent
