#include "common/system/service_manager.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>

#include "common/clock.h"
#include "common/descriptor.h"

namespace translucent::service {
namespace {

void tell(std::string_view state, int descriptor = -1) {
  const char* name = getenv("NOTIFY_SOCKET");
  const std::string_view path = name != nullptr ? name : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path.starts_with('@')) address.sun_path[0] = '\0';
  const Descriptor sender{socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  iovec text{const_cast<char*>(state.data()), state.size()};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof descriptor)> control{};
  msghdr message{&address,       static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()),
                 &text,          1,
                 control.data(), control.size()};
  cmsghdr* const rights = CMSG_FIRSTHDR(&message);
  rights->cmsg_len = CMSG_LEN(sizeof descriptor);
  rights->cmsg_level = SOL_SOCKET;
  rights->cmsg_type = SCM_RIGHTS;
  std::memcpy(CMSG_DATA(rights), &descriptor, sizeof descriptor);
  if (descriptor < 0) message.msg_controllen = 0;
  sendmsg(sender.get(), &message, MSG_DONTWAIT);
}

}  // namespace

void report_ready() {
  tell("READY=1");
}

void report_alive() {
  static const bool is_watched = getenv("WATCHDOG_USEC") != nullptr;
  static Instant next;
  if (!is_watched || Clock::now() < next) return;
  next = Clock::now() + 500ms;
  tell("WATCHDOG=1");
}

void add_to_store(int descriptor, std::string_view name) {
  tell(std::string{"FDSTORE=1\nFDNAME="}.append(name), descriptor);
}

void remove_from_store(std::string_view name) {
  tell(std::string{"FDSTOREREMOVE=1\nFDNAME="}.append(name));
}

void wait_until_heard() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) < 0) return;
  const Descriptor reading{ends[0]};
  tell("BARRIER=1", Descriptor{ends[1]}.get());
  pollfd hang_up{reading.get(), POLLIN};
  poll(&hang_up, 1, 5000);
}

}  // namespace translucent::service
