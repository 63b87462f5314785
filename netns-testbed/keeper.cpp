#include "netns-testbed/keeper.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "common/error.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

constexpr char ask_where = 'w';
constexpr char ask_to_stop = 's';
constexpr std::string_view report_of_success = "up";

Descriptor local_socket() {
  return Descriptor{checked(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), "open a socket")};
}

/// `call` is `bind` or `connect`.
bool with_address(auto call, const Descriptor& socket, std::string_view name) {
  if (name.size() > 64) throw UsageError{error("--name: use 64 characters at most")};
  sockaddr_un address{.sun_family = AF_UNIX};
  const std::string path = fmt::format("translucent-testbed/{}/{}", geteuid(), name);
  const auto size = offsetof(sockaddr_un, sun_path) + 1 + path.copy(&address.sun_path[1], path.size());
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), static_cast<socklen_t>(size)) == 0;
}

/// The process at the other end, if it is this user's: anyone can reach or bind an abstract socket.
std::optional<pid_t> own_peer(const Descriptor& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0 || peer.uid != geteuid()) return std::nullopt;
  return peer.pid;
}

void tell(const Descriptor& socket, std::string_view text) {
  send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL);
}

std::string read_to_end(Descriptor socket) {
  return HttpStream{std::move(socket)}.read(65'536);
}

/// Returns the client that asked it to stop.
Descriptor answer_until_stopped(const Descriptor& listener, const Site& site) {
  for (;;) {
    Descriptor client{accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC)};
    if (!client || !own_peer(client)) continue;
    limit_waits(client);
    char request = 0;
    recv(client.get(), &request, 1, 0);
    if (request == ask_to_stop) return client;
    tell(client, site.directory().string());
  }
}

/// Lets go of the terminal and of any pipe that the caller's output goes to.
void detach(const Descriptor& kept) {
  setsid();
  const Descriptor nothing{checked(open("/dev/null", O_RDWR), "open /dev/null")};
  for (int stream = 0; stream < 3; ++stream) dup2(nothing.get(), stream);
  for (const auto& entry : std::filesystem::directory_iterator{"/proc/self/fd"}) {
    const int number = std::stoi(entry.path().filename());
    const bool is_inherited = number > STDERR_FILENO && (fcntl(number, F_GETFD) & FD_CLOEXEC) == 0;
    if (is_inherited && number != nothing.get() && number != kept.get()) close(number);
  }
}

[[noreturn]] void keep(std::string_view name, const Topology& topology, Descriptor report) {
  Descriptor waiting_for_the_end;
  try {
    detach(report);
    const Descriptor listener = local_socket();
    if (!with_address(bind, listener, name)) {
      fail("a testbed named '{}' is up; take it down or choose another --name", name);
    }
    checked(listen(listener.get(), SOMAXCONN), "listen");
    isolate_process();
    const Testbed net{topology};
    tell(std::exchange(report, {}), report_of_success);
    waiting_for_the_end = answer_until_stopped(listener, net.site());
  } catch (const std::exception& failure) {
    tell(report, failure.what());
  }
  _exit(0);
}

std::pair<pid_t, std::string> ask(std::string_view name, char request) {
  Descriptor socket = local_socket();
  if (!with_address(connect, socket, name)) {
    fail("no testbed named '{}' is up; give its --name, or start one with 'translucent-testbed up'", name);
  }
  const auto keeper = own_peer(socket);
  if (!keeper) fail("another user holds the name '{}'; choose another --name", name);
  tell(socket, {&request, 1});
  return {*keeper, read_to_end(std::move(socket))};
}

}  // namespace

void start_keeper(std::string_view name, const Topology& topology) {
  std::array<int, 2> ends{};
  checked(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()), "open a socket");
  if (checked(fork(), "start the keeper") == 0) {
    close(ends[0]);
    keep(name, topology, Descriptor{ends[1]});
  }
  close(ends[1]);
  const std::string report = read_to_end(Descriptor{ends[0]});
  if (report != report_of_success) fail("{}", report.empty() ? "the testbed died while it came up" : report);
}

Site join_keeper(std::string_view name) {
  const auto [keeper, directory] = ask(name, ask_where);
  join_isolation_of(keeper);
  return Site{directory};
}

void stop_keeper(std::string_view name) {
  ask(name, ask_to_stop);
}

}  // namespace translucent::testbed
