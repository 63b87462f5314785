#include "router-agent/iptables.h"

#include <fcntl.h>
#include <libmnl/libmnl.h>
#include <netinet/in.h>
#include <sys/wait.h>

// These need the ones above.
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter_ipv4/ip_tables.h>

#include <array>
#include <memory>

#include "common/child.h"
#include "common/config_text.h"
#include "common/descriptor.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::agent {
namespace {

/// An ordinary user's PATH lacks that directory.
Result<pid_t, std::error_code> start_in_sbin_too(std::vector<std::string> command, const Descriptor& output) {
  auto child = start_child(command, output);
  if (child || child.error() != std::errc::no_such_file_or_directory) return child;
  command.front().insert(0, "/usr/sbin/");
  return start_child(std::move(command), output);
}

/// nftables counts its changes.
std::string nftables_generation() {
  const std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket{
      mnl_socket_open2(NETLINK_NETFILTER, SOCK_CLOEXEC | SOCK_NONBLOCK), mnl_socket_close};
  std::array<std::uint32_t, 256> buffer{};
  nlmsghdr* message = mnl_nlmsg_put_header(buffer.data());
  message->nlmsg_type = NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETGEN;
  message->nlmsg_flags = NLM_F_REQUEST;
  mnl_nlmsg_put_extra_header(message, sizeof(nfgenmsg));
  if (!socket || mnl_socket_sendto(socket.get(), message, message->nlmsg_len) < 0 ||
      mnl_socket_recvfrom(socket.get(), buffer.data(), sizeof buffer) < 0 || message->nlmsg_type == NLMSG_ERROR) {
    return {};
  }
  return std::to_string(static_cast<const nfgenmsg*>(mnl_nlmsg_get_payload(message))->res_id);
}

/// The legacy interface tells only a table's layout. It is the same request in both families.
std::string legacy_layout(int family) {
  // Asking about a table that is not in use would load it.
  const auto tables = read_small_file(family == AF_INET ? "/proc/net/ip_tables_names" : "/proc/net/ip6_tables_names");
  if (!tables || tables->find("mangle") == std::string::npos) return {};
  const Descriptor raw{socket(family, SOCK_RAW | SOCK_CLOEXEC, IPPROTO_RAW)};
  ipt_getinfo info{"mangle"};
  socklen_t size = sizeof info;
  getsockopt(raw.get(), family == AF_INET ? int{IPPROTO_IP} : int{IPPROTO_IPV6}, IPT_SO_GET_INFO, &info, &size);
  return fmt::format("{}/{}", info.num_entries, info.size);
}

}  // namespace

Result<std::string> run_iptables(const std::string& program, std::string_view arguments) {
  std::vector<std::string> words{program, "--wait", "5", "-t", "mangle"};
  for (const auto word : split(arguments)) words.emplace_back(word);

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) < 0) return error("cannot run {}: {}", program, errno_text());
  const Descriptor reader{ends[0]};
  const auto child = start_in_sbin_too(std::move(words), Descriptor{ends[1]});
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

std::string firewall_fingerprint() {
  return fmt::format("{} {} {}", nftables_generation(), legacy_layout(AF_INET), legacy_layout(AF_INET6));
}

}  // namespace translucent::agent
