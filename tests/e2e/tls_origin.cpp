#include "tests/e2e/tls_origin.h"

#include <openssl/ssl.h>
#include <sys/socket.h>

#include <csignal>

namespace translucent::testbed {

void make_certificates(const Testbed& net) {
  net.shell("mirror", fmt::format("cd {}", net.file("").string()) + R"(
      new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes'
      $new -subj /CN=authority -keyout ca.key -out ca.pem
      $new -subj /CN=mirror -addext subjectAltName=DNS:mirror,DNS:mirror.example -CA ca.pem -CAkey ca.key \
        -keyout key.pem -out cert.pem)");
}

TlsOrigin::TlsOrigin(const Testbed& net, std::string_view node, Script script, int highest_version)
    : context_{SSL_CTX_new(TLS_server_method()), SSL_CTX_free}, script_{std::move(script)} {
  std::signal(SIGPIPE, SIG_IGN);
  SSL_CTX_set_max_proto_version(context_.get(), highest_version);
  SSL_CTX_use_certificate_chain_file(context_.get(), net.file("cert.pem").c_str());
  SSL_CTX_use_PrivateKey_file(context_.get(), net.file("key.pem").c_str(), SSL_FILETYPE_PEM);
  net.site().inside(node, [&] { listener_ = listen_tcp({every_address(), 443}); });
  acceptor_ = std::jthread{[this] { serve(); }};
}

TlsOrigin::~TlsOrigin() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const Descriptor& socket : sockets_) shutdown(socket.get(), SHUT_RDWR);
}

void TlsOrigin::serve() {
  while (Descriptor socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)}) {
    connections_.emplace_back([this, number = sockets_.emplace_back(std::move(socket)).get()] {
      const std::shared_ptr<SSL> connection{SSL_new(context_.get()), SSL_free};
      SSL_set_fd(connection.get(), number);
      if (SSL_accept(connection.get()) == 1) script_(*connection);
      shutdown(number, SHUT_RDWR);
    });
  }
}

std::string TlsOrigin::read_head(SSL& connection) {
  std::string head;
  for (char byte = 0; !head.ends_with("\r\n\r\n"); head += byte) {
    if (SSL_read(&connection, &byte, 1) != 1) return {};
  }
  return head;
}

void TlsOrigin::send(SSL& connection, std::string_view text) {
  SSL_write(&connection, text.data(), static_cast<int>(text.size()));
}

TlsOrigin::Script TlsOrigin::replying(std::string_view head, std::string_view body) {
  return [text = response_text(head, body)](SSL& connection) {
    while (!read_head(connection).empty()) send(connection, text);
  };
}

}  // namespace translucent::testbed
