#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "common/address.h"
#include "netns-testbed/http_stream.h"

namespace translucent::testbed {

struct ServedRequest : HttpMessage {
  Endpoint client;
};

/// Writes a response, byte for byte as it likes. To end the connection, it shuts the stream down.
using Handler = std::function<void(const ServedRequest&, HttpStream&)>;

/// A server with a thread for each connection, so that a handler may block.
class HttpServer {
 public:
  /// Makes the TLS of one connection.
  using TlsMaker = std::function<std::shared_ptr<ssl_st>()>;

  HttpServer(Descriptor listener, Handler handler, TlsMaker make_tls = nullptr);
  ~HttpServer();

 private:
  struct Client {
    explicit Client(Descriptor socket) : stream{std::move(socket)} {}

    HttpStream stream;
    std::atomic<bool> finished = false;
    std::jthread thread;
  };

  void accept_clients();
  void serve(Client& client, const Endpoint& address) const;

  Descriptor listener_;
  Handler handler_;
  TlsMaker make_tls_;
  std::list<Client> clients_;
  std::jthread acceptor_;
};

}  // namespace translucent::testbed
