#include "cache/client/acceptor.h"

#include <boost/asio/dispatch.hpp>
#include <boost/asio/post.hpp>
#include <fcntl.h>
#include <netinet/tcp.h>

#include "cache/http/parser.h"
#include "common/error.h"

namespace translucent::cache {

namespace {

constexpr int connections_per_turn = 32;
constexpr Duration longest_deferral = 1s;

// With no session, which is what the limit is there to spare.
void refuse(const Descriptor& socket, const RequestHandler& handler) {
  const Problem problem{
      Problem::Kind::overloaded,
      "Too many connections. The operator can raise --max-connections or --max-connections-per-client."};
  const Reply reply = handler.refuse(problem);
  std::vector<std::string_view> body;
  reply.body->poll(body, nullptr);
  std::string text = reply.head->wire;
  reply.write_per_reply_fields(text, WallClock::now());
  text += fmt::format("Content-Length: {}\r\nConnection: close\r\n\r\n{}", body.front().size(), body.front());
  send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL);
  shutdown(socket.get(), SHUT_WR);
  recv(socket.get(), nullptr, http::max_head_size, MSG_TRUNC);  // Unread input would make the close a reset.
}

}  // namespace

Acceptor::Acceptor(std::vector<Worker> workers, ClientCount& count)
    : workers_{std::move(workers)},
      is_helping_(workers_.size()),
      executor_{workers_.front().sessions.executor()},
      count_{count} {}

void Acceptor::add(Descriptor socket, PortKind kind) {
  Descriptor copy{checked(fcntl(socket.get(), F_DUPFD_CLOEXEC, 0), "share a listening socket")};
  auto queue = std::make_shared<const Queue>(Queue{std::move(copy), kind});
  Listener& listener = listeners_.emplace_back(Listener{{executor_, std::move(socket)}, std::move(queue)});
  // Only TPROXY needs it, and the privilege that it takes.
  if (kind == PortKind::intercept) listener.set_option(IPPROTO_IP, IP_TRANSPARENT, 1);
  listener.set_option(IPPROTO_TCP, TCP_DEFER_ACCEPT, longest_deferral / 1s);
  spawn(executor_, serve(listener));
}

void Acceptor::stop_deferring() {
  for (const Listener& listener : listeners_) listener.set_option(IPPROTO_TCP, TCP_DEFER_ACCEPT, 0);
}

void Acceptor::stop() {
  is_stopped_ = true;
  for (Listener& listener : listeners_) {
    for (int count = 0; count < SOMAXCONN && accept_one(0, *listener.queue) == 0;) ++count;
    listener.queue.reset();
    listener.close();
  }
}

Task<> Acceptor::serve(Listener& listener) {
  const auto pause = Waiter::make(executor_);
  for (int code = 0;;) {
    auto ready = code == EAGAIN ? listener.wait_for_more(Readiness::readable) : listener.wait(Readiness::readable);
    if (const ErrorCode failure = co_await std::move(ready)) co_return;
    if (is_stopped_) co_return;
    code = accept_some(0, *listener.queue);
    if (code == 0) call_for_help(0, listener.queue);
    if (code == EMFILE || code == ENFILE || code == ENOMEM || code == ENOBUFS) {
      failure_log_.warning("cannot accept a connection: {}; raise the descriptor limit", errno_text(code));
      co_await pause->wait(Clock::now() + 50ms);
    }
  }
}

void Acceptor::call_for_help(std::size_t caller, const std::shared_ptr<const Queue>& queue) {
  for (std::size_t worker = caller + 1; worker < workers_.size(); ++worker) {
    if (is_helping_[worker].exchange(true)) continue;
    return asio::post(workers_[worker].sessions.executor(), [=, this] { help(worker, queue); });
  }
}

void Acceptor::help(std::size_t worker, const std::shared_ptr<const Queue>& queue) {
  if (is_stopped_ || accept_some(worker, *queue) != 0) {
    is_helping_[worker] = false;
    return;
  }
  call_for_help(worker, queue);
  asio::post(workers_[worker].sessions.executor(), [=, this] { help(worker, queue); });
}

int Acceptor::accept_some(std::size_t worker, const Queue& queue) {
  int code = 0;
  for (int count = 0; count < connections_per_turn && code == 0; ++count) code = accept_one(worker, queue);
  return code;
}

int Acceptor::accept_one(std::size_t worker, const Queue& queue) {
  sockaddr_storage storage{};
  auto& address = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  Descriptor socket{accept4(queue.socket.get(), &address, &size, SOCK_NONBLOCK | SOCK_CLOEXEC)};
  if (!socket) return errno;

  const Endpoint peer = Endpoint::from(address);
  auto slot = count_.enter(peer.address, workers_[worker].limits);
  if (!slot) {
    refuse(socket, workers_[worker].handler);
    return 0;
  }
  Sessions& owner = workers_[worker == 0 ? turn_++ % workers_.size() : worker].sessions;
  Client client{std::move(socket), peer, queue.kind, std::move(*slot)};
  asio::dispatch(owner.executor(),
                 [&owner, client = std::move(client)]() mutable { owner.receive(std::move(client)); });
  return 0;
}

}  // namespace translucent::cache
