#include "cache/client/acceptor.h"

#include <boost/asio/dispatch.hpp>
#include <netinet/tcp.h>

#include "cache/http/parser.h"
#include "common/error.h"

namespace translucent::cache {

constexpr int connections_per_turn = 32;
constexpr Duration longest_deferral = 1s;

Acceptor::Acceptor(std::vector<Sessions*> workers, ClientCount& count, const ClientCount::Limits& limits,
                   const RequestHandler& handler)
    : workers_{std::move(workers)},
      executor_{workers_.front()->executor()},
      count_{count},
      limits_{limits},
      handler_{handler} {}

void Acceptor::add(Descriptor socket, PortKind kind) {
  Listener& listener = listeners_.emplace_back(Listener{{executor_, std::move(socket)}, kind});
  // Only TPROXY needs it, and the privilege that it takes.
  if (kind == PortKind::intercept) listener.set_option(IPPROTO_IP, IP_TRANSPARENT, 1);
  listener.set_option(IPPROTO_TCP, TCP_DEFER_ACCEPT, longest_deferral / 1s);
  spawn(executor_, serve(listener));
}

void Acceptor::stop_deferring() {
  for (const Listener& listener : listeners_) listener.set_option(IPPROTO_TCP, TCP_DEFER_ACCEPT, 0);
}

void Acceptor::stop() {
  for (Listener& listener : listeners_) {
    for (int count = 0; count < SOMAXCONN && accept_one(listener) == 0;) ++count;
    listener.close();
  }
}

Task<> Acceptor::serve(Listener& listener) {
  const auto pause = Waiter::make(executor_);
  for (int code = 0;;) {
    auto ready = code == EAGAIN ? listener.wait_for_more(Readiness::readable) : listener.wait(Readiness::readable);
    if (const ErrorCode failure = co_await std::move(ready)) co_return;
    code = 0;
    for (int count = 0; count < connections_per_turn && code == 0; ++count) code = accept_one(listener);
    if (code == EMFILE || code == ENFILE || code == ENOMEM || code == ENOBUFS) {
      failure_log_.warning("cannot accept a connection: {}; raise the descriptor limit", errno_text(code));
      co_await pause->wait(Clock::now() + 50ms);
    }
  }
}

int Acceptor::accept_one(const Listener& listener) {
  sockaddr_storage storage{};
  auto& address = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  Descriptor socket{accept4(listener.descriptor(), &address, &size, SOCK_NONBLOCK | SOCK_CLOEXEC)};
  if (!socket) return errno;

  const Endpoint peer = Endpoint::from(address);
  auto slot = count_.enter(peer.address, limits_);
  if (!slot) {
    refuse(socket);
    return 0;
  }
  Sessions& worker = *workers_[turn_++ % workers_.size()];
  Client client{std::move(socket), peer, listener.kind, std::move(*slot)};
  asio::dispatch(worker.executor(),
                 [&worker, client = std::move(client)]() mutable { worker.receive(std::move(client)); });
  return 0;
}

// With no session, which is what the limit is there to spare.
void Acceptor::refuse(const Descriptor& socket) const {
  const Problem problem{
      Problem::Kind::overloaded,
      "Too many connections. The operator can raise --max-connections or --max-connections-per-client."};
  const Reply reply = handler_.refuse(problem);
  std::vector<std::string_view> body;
  reply.body->poll(body, nullptr);
  std::string text = reply.head->wire;
  reply.write_per_reply_fields(text, WallClock::now());
  text += fmt::format("Content-Length: {}\r\nConnection: close\r\n\r\n{}", body.front().size(), body.front());
  send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL);
  shutdown(socket.get(), SHUT_WR);
  recv(socket.get(), nullptr, http::max_head_size, MSG_TRUNC);  // Unread input would make the close a reset.
}

}  // namespace translucent::cache
