#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>
#include <map>

#include "bench/bare_loop/loops.h"
#include "common/error.h"

namespace translucent::bench {
namespace {

using Tls = std::unique_ptr<SSL, decltype(&SSL_free)>;

/// The response fits in the socket's buffer. False once the client has gone.
bool serve(int socket, Tls& tls, SSL_CTX* context, const std::string& response) {
  std::array<char, 1024> request{};
  if (!tls) {
    const ssize_t got = recv(socket, request.data(), request.size(), 0);
    if (got <= 0) return got < 0 && errno == EAGAIN;
    const bool opens = std::string_view{request.data(), request.size()}.starts_with("CONNECT");
    const std::string_view answer = opens ? std::string_view{"HTTP/1.1 200 OK\r\n\r\n"} : response;
    send(socket, answer.data(), answer.size(), 0);
    if (!opens) return false;
    tls.reset(SSL_new(context));
    SSL_set_fd(tls.get(), socket);
    SSL_set_accept_state(tls.get());
    return true;
  }
  if (const int got = SSL_read(tls.get(), request.data(), request.size()); got <= 0) {
    const bool stays = SSL_get_error(tls.get(), got) == SSL_ERROR_WANT_READ;
    ERR_clear_error();
    return stays;
  }
  return SSL_write(tls.get(), response.data(), static_cast<int>(response.size())) > 0;
}

}  // namespace

void serve_opened_tunnels(const std::filesystem::path& file) {
  const std::string response = response_with(file);
  SSL_CTX* const context = SSL_CTX_new(TLS_server_method());
  SSL_CTX_set_read_ahead(context, 1);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  if (SSL_CTX_use_certificate_chain_file(context, "../origin.pem") != 1 ||
      SSL_CTX_use_PrivateKey_file(context, "../origin.key", SSL_FILETYPE_PEM) != 1) {
    fail("cannot use the origin's certificate");
  }
  std::map<int, Tls> tunnels;
  run_event_loop([&](int socket) {
    const bool stays = serve(socket, tunnels.try_emplace(socket, nullptr, SSL_free).first->second, context, response);
    if (!stays) tunnels.erase(socket);
    return stays;
  });
}

}  // namespace translucent::bench
