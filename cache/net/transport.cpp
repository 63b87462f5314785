#include "cache/net/transport.h"

#include <sys/sendfile.h>
#include <sys/socket.h>

namespace translucent::cache {
namespace {

ssize_t send_gathered(int socket, std::span<const std::string_view> pieces, int flags) {
  if (pieces.size() == 1) return send(socket, pieces.front().data(), pieces.front().size(), flags);
  // A small message is quicker to join here than for the kernel to fetch in pieces.
  if (std::array<char, 4096> joined; size_of(pieces) <= joined.size()) {
    std::size_t size = 0;
    for (const auto piece : pieces) size += piece.copy(joined.data() + size, piece.size());
    return send(socket, joined.data(), size, flags);
  }
  std::array<iovec, 64> vectors;
  const std::size_t count = std::min(pieces.size(), vectors.size());
  for (std::size_t i = 0; i < count; ++i) vectors[i] = {const_cast<char*>(pieces[i].data()), pieces[i].size()};
  const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = count};
  return sendmsg(socket, &message, flags);
}

}  // namespace

Attempt Attempt::of(ssize_t result, Readiness needed) {
  if (result > 0) return {.size = static_cast<std::size_t>(result)};
  if (result == 0) return {.failure = asio::error::eof};
  if (errno == EAGAIN) return {.wait_until = needed};
  // `timed_out` is for this side's own deadlines.
  return {.failure = errno == ETIMEDOUT ? ErrorCode{asio::error::connection_reset} : last_error()};
}

Attempt SocketTransport::receive(std::span<char> buffer, bool peek) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  return Attempt::of(recv(socket_.descriptor(), buffer.data(), buffer.size(), peek ? MSG_PEEK : 0),
                     Readiness::readable);
}

Attempt SocketTransport::send(std::span<const std::string_view> pieces, bool has_more) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  const int flags = MSG_NOSIGNAL | (has_more ? MSG_MORE : 0);
  return Attempt::of(send_gathered(socket_.descriptor(), pieces, flags), Readiness::writable);
}

Attempt SocketTransport::send(const Extent& extent) {
  if (is_closed()) return {.failure = asio::error::operation_aborted};
  auto offset = static_cast<off_t>(extent.offset);
  return Attempt::of(sendfile(socket_.descriptor(), extent.file, &offset, extent.size), Readiness::writable);
}

}  // namespace translucent::cache
