#include "netns-testbed/http_server.h"

#include "common/daemon/log.h"

namespace translucent::testbed {

constexpr std::size_t max_clients = 4096;

HttpServer::HttpServer(Descriptor listener, Handler handler, TlsMaker make_tls)
    : listener_{std::move(listener)}, handler_{std::move(handler)}, make_tls_{std::move(make_tls)}, acceptor_{[this] {
        accept_clients();
      }} {}

HttpServer::~HttpServer() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const Client& client : clients_) client.stream.shut_down();
}

void HttpServer::accept_clients() {
  for (;;) {
    sockaddr_storage storage{};
    auto& address = reinterpret_cast<sockaddr&>(storage);
    socklen_t size = sizeof storage;
    Descriptor socket{accept4(listener_.get(), &address, &size, SOCK_CLOEXEC)};
    if (!socket && errno == EINVAL) return;  // Shut down.

    clients_.remove_if([](const Client& client) { return client.finished.load(); });
    if (!socket || clients_.size() >= max_clients) continue;
    Client& client = clients_.emplace_back(std::move(socket));
    client.thread = std::jthread{[this, &client, peer = Endpoint::from(address)] { serve(client, peer); }};
  }
}

void HttpServer::serve(Client& client, const Endpoint& address) const {
  try {
    const bool is_open = !make_tls_ || client.stream.start_tls(make_tls_());
    while (auto request = is_open ? client.stream.read_request() : std::nullopt) {
      const bool is_last = !request->complete || request->field("Connection") == "close";
      handler_({std::move(*request), address}, client.stream);
      if (is_last) break;
    }
  } catch (const std::exception& failure) {
    log::warning("the origin dropped {}: {}", address, failure.what());
  }
  client.stream.finish_sending();
  client.finished = true;
}

}  // namespace translucent::testbed
