#include "router-agent/privileges.h"

#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/error.h"

namespace translucent::agent {
namespace {

using Sets = std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3>;

long call(int number, Sets& sets) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
  return syscall(number, &header, sets.data());
}

/// Those that matter here are all among the first 32.
std::uint32_t present() {
  Sets sets{};
  return call(SYS_capget, sets) == 0 ? sets[0].effective : 0;
}

std::uint32_t needed(const FixedConfig& config) {
  const auto is_low = [](std::uint16_t port) { return port > 0 && port < 1024; };
  std::uint32_t mask = CAP_TO_MASK(CAP_NET_ADMIN);        // The kernel checks it for every verdict.
  if (!config.no_rule) mask |= CAP_TO_MASK(CAP_NET_RAW);  // For iptables-legacy.
  if (is_low(config.announce_port) || (config.admin && is_low(config.admin->port))) {
    mask |= CAP_TO_MASK(CAP_NET_BIND_SERVICE);
  }
  return mask;
}

void become(const std::string& user) {
  const passwd* account = getpwnam(user.c_str());
  if (account != nullptr && account->pw_uid == geteuid()) return;
  if (account == nullptr || prctl(PR_SET_KEEPCAPS, 1) < 0 || initgroups(account->pw_name, account->pw_gid) < 0 ||
      setgid(account->pw_gid) < 0 || setuid(account->pw_uid) < 0) {
    fail("cannot become the user {}: {}; start as root, or leave --user out", user, errno_text());
  }
}

}  // namespace

bool has_net_admin() {
  return (present() & CAP_TO_MASK(CAP_NET_ADMIN)) != 0;
}

void drop_privileges(const FixedConfig& config) {
  const std::uint64_t kept = needed(config) & present();
  // This fails without CAP_SETPCAP, and then "no new privileges" has to do.
  for (unsigned capability = 0; capability < 64; ++capability) {
    if ((kept >> capability & 1) == 0) prctl(PR_CAPBSET_DROP, capability);
  }
  if (!config.user.empty()) become(config.user);

  Sets sets{};
  sets[0].effective = sets[0].permitted = sets[0].inheritable = kept;
  checked(call(SYS_capset, sets), "drop capabilities");
  checked(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "rule out new privileges");
  // So that iptables gets them without being root.
  for (const unsigned capability : {CAP_NET_ADMIN, CAP_NET_RAW}) {
    if (!config.no_rule) prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability, 0, 0);
  }
}

}  // namespace translucent::agent
