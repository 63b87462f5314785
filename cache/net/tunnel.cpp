#include "cache/net/tunnel.h"

#include "cache/body/pipe.h"
#include "cache/net/body_io.h"
#include "cache/net/waiter.h"
#include "common/units.h"

namespace translucent::cache {
namespace {

constexpr Duration idle_limit = 15min;
constexpr std::uint64_t bytes_before_splicing = 16 * kibibyte;

/// When `to` takes no more, what it has sent may still be on its way back, so the other direction is left to end it.
Task<std::uint64_t> carry(Connection& from, Connection& to) {
  std::uint64_t carried = 0;
  for (ErrorCode ended; !ended;) {
    const std::size_t size = from.input().size();
    if (const ErrorCode failure = co_await to.write(from.input())) break;
    from.consume(size);
    carried += size;

    // Handshakes and requests are small, and cheaper to copy.
    if (carried >= bytes_before_splicing && !from.has_tls() && to.sends_directly()) {
      const Connection::Spliced spliced = co_await to.splice_from(from);
      carried += spliced.size;
      if (spliced.write_failure) break;
      if (spliced.size > 0) continue;
      ended = spliced.read_failure;
    }
    if (!ended) ended = co_await from.fill();
    if (ended == asio::error::eof) {
      co_await to.flush_kernel_tls();
      to.finish_sending();
    } else if (ended) {
      to.reset();
    }
  }
  co_return carried;
}

Task<> carry_up(std::shared_ptr<Connection> client, std::shared_ptr<Connection> server, Waker done) {
  co_await carry(*client, *server);
  done->wake();
}

Task<> send_stream(std::shared_ptr<BodyStream> upload, std::shared_ptr<Connection> server) {
  MessageSender sender{*server, Waiter::make(server->executor())};
  const auto ending = co_await sender.send({}, {}, upload.get(), false);
  if (ending == MessageSender::Ending::complete && !server->is_closed()) server->finish_sending();
}

Task<> receive_stream(std::shared_ptr<Connection> server, std::shared_ptr<BodyPipe> pipe) {
  const auto waiter = Waiter::make(server->executor());
  ErrorCode ended;
  while (!ended) {
    pipe->append(std::make_shared<const std::string>(server->input()));
    server->consume(server->input().size());
    while (pipe->demand(waiter) == BodyPipe::Demand::pause) co_await waiter->wait();
    ended = co_await server->fill();
  }
  pipe->close(ended == asio::error::eof ? Flow::end : Flow::broken);
}

}  // namespace

std::unique_ptr<BodyStream> carry_as_streams(const std::shared_ptr<Connection>& server,
                                             std::shared_ptr<BodyStream> upload) {
  server->set_idle_timeout(idle_limit);
  const auto pipe = std::make_shared<BodyPipe>();
  auto download = pipe->open();
  spawn(server->executor(), send_stream(std::move(upload), server));
  spawn(server->executor(), receive_stream(server, pipe));
  return download;
}

Task<std::uint64_t> run_tunnel(std::shared_ptr<Connection> client, std::shared_ptr<Connection> server) {
  client->set_idle_timeout(idle_limit);
  server->set_idle_timeout(idle_limit);
  const auto other_direction = Waiter::make(client->executor());
  spawn(client->executor(), carry_up(client, server, other_direction));
  const std::uint64_t carried = co_await carry(*server, *client);
  co_await other_direction->wait();
  co_return carried;
}

}  // namespace translucent::cache
