#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/sendfile.h>

#include <array>
#include <map>
#include <optional>

#include "bench/bare_loop/loops.h"
#include "common/error.h"

namespace translucent::bench {
namespace {

void cork(int socket, off_t size, int is_on) {
  if (size > 256 * 1024L) setsockopt(socket, IPPROTO_TCP, TCP_CORK, &is_on, sizeof is_on);
}

/// `sent` is of the response under way. False once the client has gone.
bool serve(int socket, std::optional<off_t>& sent, const std::string& head, int file, off_t size) {
  if (!sent) {
    std::array<char, 1024> request;
    const ssize_t got = recv(socket, request.data(), request.size(), 0);
    if (got <= 0) return got < 0 && errno == EAGAIN;
    cork(socket, size, 1);
    send(socket, head.data(), head.size(), MSG_MORE);
    sent = 0;
  }
  while (*sent < size) {
    if (sendfile(socket, file, &*sent, size - *sent) <= 0) return errno == EAGAIN;
  }
  cork(socket, size, 0);
  sent.reset();
  return true;
}

}  // namespace

void serve_hits(const std::filesystem::path& file) {
  const int body = checked(open(file.c_str(), O_RDONLY), "open the file");
  const off_t size = lseek(body, 0, SEEK_END);
  const std::string head = head_for(size);
  std::map<int, std::optional<off_t>> sent;
  run_event_loop([&](int socket) {
    const bool stays = serve(socket, sent[socket], head, body, size);
    if (!stays) sent.erase(socket);
    return stays;
  });
}

void serve_small_hits(const std::filesystem::path& file) {
  const std::string response = response_with(file);
  run_event_loop([&](int socket) {
    std::array<char, 1024> request;
    const ssize_t got = recv(socket, request.data(), request.size(), 0);
    if (got <= 0) return got < 0 && errno == EAGAIN;
    return send(socket, response.data(), response.size(), 0) > 0;
  });
}

}  // namespace translucent::bench
