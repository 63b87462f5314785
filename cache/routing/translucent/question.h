#pragma once

#include "cache/net/datagrams.h"
#include "common/random.h"
#include "icp/encode.h"

namespace translucent::cache {

/// An ICP question on a connected socket of its own. The port is then as hard to guess as the request number, the
/// kernel drops replies from other addresses, and an ICMP error comes back as the result of a read.
class Question {
 public:
  explicit Question(Executor executor) : executor_{std::move(executor)} {}

  /// Sends `query`, and gives datagrams to `read` until it takes one. A second call keeps the port and the number.
  template <class Query, class Read>
  Task<ErrorCode> ask(Endpoint server, Query& query, Duration patience, const Read& read) {
    if (!socket_) {
      Descriptor descriptor = Socket::open(server.address, SOCK_DGRAM);
      if (!descriptor) co_return last_error();
      socket_.emplace(executor_, std::move(descriptor));
    }
    const SocketAddress address{server};
    if (connect(socket_->descriptor(), address.get(), address.size()) < 0) co_return last_error();
    socket_->set_deadline(Clock::now() + patience);
    query.header.request_number = request_number_;
    if (server.address.is_v4()) query.header.sender = socket_->local().address.v4();
    std::array<std::uint8_t, buffer_size> buffer{};
    const Bytes datagram = icp::encode(query, buffer).value();
    if (send(socket_->descriptor(), datagram.data(), datagram.size(), 0) < 0) co_return last_error();
    for (unsigned ignored = 0; ignored < max_ignored_replies; ++ignored) {
      const auto received = co_await receive(*socket_, buffer);
      if (!received) co_return received.error();
      if (read(*received)) co_return ErrorCode{};
    }
    co_return asio::error::timed_out;
  }

 private:
  /// Larger than any reply to a query of ours, and a reply that is cut short is malformed.
  static constexpr std::size_t buffer_size = 2048;
  static constexpr unsigned max_ignored_replies = 1000;

  Executor executor_;
  std::optional<Socket> socket_;
  std::uint32_t request_number_ = random_nonzero();
};

}  // namespace translucent::cache
