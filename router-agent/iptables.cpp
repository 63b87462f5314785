#include "router-agent/iptables.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/wait.h>

// This needs the ones above.
#include <linux/netfilter_ipv4/ip_tables.h>

#include <array>

#include "common/config/config_text.h"
#include "common/descriptor.h"
#include "common/error.h"
#include "common/system/child.h"
#include "common/text.h"

namespace translucent::agent {
namespace {

using Words = std::vector<std::string>;

/// An ordinary user's PATH lacks that directory.
Result<pid_t, std::error_code> start_in_sbin_too(Words command, const Descriptor& output, const Words& settings) {
  auto child = start_child(command, output, settings);
  if (child || child.error() != std::errc::no_such_file_or_directory) return child;
  command.front().insert(0, "/usr/sbin/");
  return start_child(std::move(command), output, settings);
}

bool can_take_lock() {
  return access("/run/xtables.lock", R_OK) == 0 || (errno == ENOENT && access("/run", W_OK) == 0);
}

/// It is the same request in both families.
std::string layout_of(const std::string& table, int family) {
  const Descriptor raw{socket(family, SOCK_RAW | SOCK_CLOEXEC, IPPROTO_RAW)};
  ipt_getinfo info{};
  table.copy(info.name, sizeof info.name - 1);
  socklen_t size = sizeof info;
  getsockopt(raw.get(), family == AF_INET ? int{IPPROTO_IP} : int{IPPROTO_IPV6}, IPT_SO_GET_INFO, &info, &size);
  return fmt::format("{}/{}", info.num_entries, info.size);
}

}  // namespace

Result<std::string> Iptables::run(std::string_view arguments) const {
  Words words{program, "--wait", "5"};
  for (const auto word : split(arguments)) words.emplace_back(word);
  const Words settings = may_skip_lock && !can_take_lock() ? Words{"XTABLES_LOCKFILE=/dev/null"} : Words{};

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) < 0) return error("cannot run {}: {}", program, errno_text());
  const Descriptor reader{ends[0]};
  const auto child = start_in_sbin_too(std::move(words), Descriptor{ends[1]}, settings);
  if (!child) return error("cannot run {}: {}; install the package iptables", program, child.error().message());

  std::string output;
  std::array<char, 4096> block{};
  for (ssize_t size = 0; (size = ::read(reader.get(), block.data(), block.size())) > 0;) {
    output.append(block.data(), static_cast<std::size_t>(size));
  }
  int status = 0;
  waitpid(*child, &status, 0);
  if (status == 0) return output;
  if (output.find("lock") != std::string::npos) return error("{}", cut(trim(output), '\n').first);
  return error("{}; {} needs CAP_NET_ADMIN and the kernel modules xt_NFQUEUE, xt_addrtype and xt_comment",
               cut(trim(output), '\n').first, program);
}

bool Iptables::is_nft() const {
  const auto version = run("--version");
  return version && version->find("nf_tables") != std::string::npos;
}

Iptables Iptables::for_ipv6() const {
  return {std::string{program}.insert(program.rfind("iptables") + 2, "6"), may_skip_lock};
}

std::set<std::string> legacy_tables() {
  const auto names = read_small_file("/proc/net/ip_tables_names");
  std::set<std::string> tables;
  for (const auto name : split(names ? std::string_view{*names} : "", "\n")) tables.emplace(name);
  return tables;
}

std::string legacy_layout(const std::string& table) {
  return fmt::format("{} {} ", layout_of(table, AF_INET), layout_of(table, AF_INET6));
}

}  // namespace translucent::agent
