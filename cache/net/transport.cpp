#include "cache/net/transport.h"

#include <sys/socket.h>

namespace translucent::cache {
namespace {

Attempt plain_attempt(ssize_t result, Readiness needed) {
  if (result > 0) return {.size = static_cast<std::size_t>(result)};
  if (result == 0) return {.failure = asio::error::eof};
  if (errno == EAGAIN) return {.wait_until = needed};
  // `timed_out` is for this side's own deadlines.
  return {.failure = errno == ETIMEDOUT ? ErrorCode{asio::error::connection_reset} : last_error()};
}

ssize_t send_gathered(int socket, std::span<const std::string_view> pieces) {
  // A small message is quicker to join here than for the kernel to fetch in pieces.
  if (std::array<char, 4096> joined; size_of(pieces) <= joined.size()) {
    std::size_t size = 0;
    for (const auto piece : pieces) size += piece.copy(joined.data() + size, piece.size());
    return ::send(socket, joined.data(), size, MSG_NOSIGNAL);
  }
  std::array<iovec, 64> vectors;
  const std::size_t count = std::min(pieces.size(), vectors.size());
  for (std::size_t i = 0; i < count; ++i) vectors[i] = {const_cast<char*>(pieces[i].data()), pieces[i].size()};
  const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = count};
  return sendmsg(socket, &message, MSG_NOSIGNAL);
}

}  // namespace

Attempt SocketTransport::receive(std::span<char> buffer, bool peek) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  return plain_attempt(recv(socket_.descriptor(), buffer.data(), buffer.size(), peek ? MSG_PEEK : 0),
                       Readiness::readable);
}

Attempt SocketTransport::send(std::span<const std::string_view> pieces) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  return plain_attempt(send_gathered(socket_.descriptor(), pieces), Readiness::writable);
}

}  // namespace translucent::cache
