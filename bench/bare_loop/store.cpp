#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/sendfile.h>
#include <xxhash.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h>
#endif

#include <array>
#include <vector>

#include "bench/bare_loop/loops.h"
#include "common/error.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

/// It stays in the processor's cache.
constexpr std::size_t buffer_size = 256 * kibibyte;

/// Empty once the peer has gone. A head comes in one packet.
std::string receive_head(int socket) {
  std::array<char, 2048> bytes;
  const std::string_view seen{
      bytes.data(), static_cast<std::size_t>(std::max<ssize_t>(recv(socket, bytes.data(), bytes.size(), MSG_PEEK), 0))};
  const std::size_t end = seen.find("\r\n\r\n");
  if (end == std::string_view::npos) return {};
  recv(socket, bytes.data(), end + 4, 0);
  return {bytes.data(), end + 4};
}

std::filesystem::path file_for(const std::string& request, const std::filesystem::path& store) {
  return store / std::to_string(XXH3_64bits(request.data(), request.find('\r')));
}

Descriptor connect_to_origin() {
  const addrinfo wanted{.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo("origin", "80", &wanted, &found) != 0) fail("cannot find the origin");
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> addresses{found, freeaddrinfo};
  Descriptor origin{socket(AF_INET, SOCK_STREAM, 0)};
  checked(connect(origin.get(), found->ai_addr, found->ai_addrlen), "reach the origin");
  return origin;
}

/// Sends `head`, and `size` bytes of `file`. Before each stretch, `load` puts it in a buffer and says how long it is.
bool respond(int socket, const std::string& head, const Descriptor& file, off_t size,
             const std::function<ssize_t(char* buffer, std::size_t most)>& load) {
  thread_local std::vector<char> buffer(buffer_size);
  const auto cork = [&](int is_on) { setsockopt(socket, IPPROTO_TCP, TCP_CORK, &is_on, sizeof is_on); };
  cork(1);
  send(socket, head.data(), head.size(), 0);
  for (off_t sent = 0; sent < size;) {
    const ssize_t loaded = load(buffer.data(), std::min<std::size_t>(buffer.size(), size - sent));
    if (loaded <= 0) return false;
    [[maybe_unused]] const volatile auto checksum = XXH3_64bits(buffer.data(), loaded);
    if (sendfile(socket, file.get(), &sent, loaded) != loaded) return false;
  }
  cork(0);
  return true;
}

}  // namespace

void serve_misses(const std::filesystem::path& store) {
  run_threads([&](int socket) {
    const Descriptor origin = connect_to_origin();
    for (std::string request; !(request = receive_head(socket)).empty();) {
      send(origin.get(), request.data(), request.size(), 0);
      const std::string head = receive_head(origin.get());
      const std::string_view field = "Content-Length: ";
      const Descriptor file{open(file_for(request, store).c_str(), O_RDWR | O_CREAT | O_TRUNC, 0600)};
      const auto fetch = [&](char* buffer, std::size_t most) {
        const ssize_t got = recv(origin.get(), buffer, most, MSG_WAITALL);
        return got > 0 ? write(file.get(), buffer, got) : got;
      };
      if (!respond(socket, head, file, std::stoll(head.substr(head.find(field) + field.size())), fetch)) return;
    }
  });
}

void serve_checked_files(const std::filesystem::path& file, const std::filesystem::path& store) {
  const auto size = static_cast<off_t>(file_size(file));
  run_threads([&](int socket) {
    for (std::string request; !(request = receive_head(socket)).empty();) {
      const std::filesystem::path path = file_for(request, store);
      if (!exists(path)) copy_file(file, path);
      const Descriptor copy{open(path.c_str(), O_RDONLY)};
      if (!respond(socket, head_for(size), copy, size, std::bind_front(read, copy.get()))) return;
    }
  });
}

}  // namespace translucent::bench
