#include "common/system/service_manager.h"

#include <sys/socket.h>
#include <sys/un.h>

#include <cstdlib>
#include <string_view>

#include "common/clock.h"
#include "common/descriptor.h"

namespace translucent::service {
namespace {

void tell(std::string_view state) {
  const char* name = getenv("NOTIFY_SOCKET");
  const std::string_view path = name != nullptr ? name : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() >= sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path.starts_with('@')) address.sun_path[0] = '\0';
  const Descriptor sender{socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)};
  sendto(sender.get(), state.data(), state.size(), MSG_DONTWAIT, reinterpret_cast<const sockaddr*>(&address),
         offsetof(sockaddr_un, sun_path) + path.size());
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

}  // namespace translucent::service
