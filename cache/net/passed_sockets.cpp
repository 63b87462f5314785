#include "cache/net/passed_sockets.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <netinet/in.h>
#include <unistd.h>

#include "common/system/service_manager.h"
#include "common/text.h"

namespace translucent::cache {
namespace {

constexpr int first_passed_descriptor = 3;

int option_of(int socket, int level, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  getsockopt(socket, level, name, &value, &size);
  return value;
}

std::string_view environment(const char* name) {
  const char* const value = getenv(name);
  return value != nullptr ? value : "";
}

std::vector<PassedSocket> find_passed_sockets() {
  std::vector<PassedSocket> found;
  if (environment("LISTEN_PID") != std::to_string(getpid())) return found;
  std::string_view names = environment("LISTEN_FDNAMES");
  for (int index = 0; index < parse_number<std::uint16_t>(environment("LISTEN_FDS")).value_or(0);
       ++index, names = cut(names, ':').second) {
    const int socket = first_passed_descriptor + index;
    sockaddr_storage storage{};
    auto& address = reinterpret_cast<sockaddr&>(storage);
    socklen_t size = sizeof storage;
    if (getsockname(socket, &address, &size) < 0 || (address.sa_family != AF_INET && address.sa_family != AF_INET6))
      continue;
    const Endpoint local = Endpoint::from(address);
    const bool takes_both = address.sa_family == AF_INET6 && local.address.is_unspecified() &&
                            option_of(socket, IPPROTO_IPV6, IPV6_V6ONLY) == 0;
    found.push_back({socket,
                     option_of(socket, SOL_SOCKET, SO_TYPE),
                     {takes_both ? std::nullopt : std::optional{local.address}, local.port},
                     std::string{cut(names, ':').first}});
  }
  return found;
}

constexpr std::string_view start_of_stored_name = "stored-";

/// A name may have no colon.
std::string stored_name_for(const ListenAddress& where) {
  std::string name =
      fmt::format("{}{}-{}", start_of_stored_name, where.address ? where.address->to_string() : "any", where.port);
  std::ranges::replace(name, ':', '_');
  return name;
}

}  // namespace

std::span<const PassedSocket> passed_sockets() {
  static const std::vector<PassedSocket> all = find_passed_sockets();
  return all;
}

std::vector<Descriptor> take_passed_sockets(const ListenAddress& where, int type) {
  std::vector<Descriptor> taken;
  for (const PassedSocket& passed : passed_sockets()) {
    // A unit may narrow an option that gives only a port.
    const bool suits = passed.is_stored()
                           ? passed.name == stored_name_for(where)
                           : passed.place == where || (!where.address && passed.place.port == where.port);
    if (passed.type != type || !suits) continue;
    fcntl(passed.descriptor, F_SETFD, FD_CLOEXEC);
    fcntl(passed.descriptor, F_SETFL, O_NONBLOCK);
    taken.emplace_back(passed.descriptor);
  }
  return taken;
}

bool PassedSocket::is_stored() const {
  return name.starts_with(start_of_stored_name);
}

void drop_stored_sockets(std::span<const ListenAddress> wanted) {
  bool has_dropped = false;
  for (const PassedSocket& passed : passed_sockets()) {
    if (!passed.is_stored() || std::ranges::count(wanted, passed.name, stored_name_for) > 0) continue;
    close(passed.descriptor);
    service::remove_from_store(passed.name);
    has_dropped = true;
  }
  // Another address on the same port cannot be bound before that.
  if (has_dropped) service::wait_until_heard();
}

void store_socket(const Descriptor& socket, const ListenAddress& where) {
  service::add_to_store(socket.get(), stored_name_for(where));
}

}  // namespace translucent::cache
