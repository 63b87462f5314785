#include "common/admin_server.h"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/read_until.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>

#include <thread>

#include "common/clock.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using asio::ip::tcp;

constexpr int max_clients = 16;
constexpr std::size_t max_request_size = 8192;
constexpr Duration client_time_limit = 5s;

struct Page {
  std::string_view status;
  std::string_view content_type;
  std::string body;
};

}  // namespace

void add_admin_option(Options& options, std::optional<Endpoint>& target, std::string_view default_value) {
  options.add({"admin", "ADDR:PORT|none", "where to serve /metrics and /status.json", default_value}, target,
              [](std::string_view text) -> Result<std::optional<Endpoint>> {
                if (text == "none") return {};
                const auto endpoint = Endpoint::parse(text);
                if (!endpoint) return endpoint.error();
                return std::optional{*endpoint};
              });
}

class AdminServer::Listener {
 public:
  Listener(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status, AdminActions actions)
      : metrics_{metrics}, status_{std::move(status)}, actions_{std::move(actions)} {
    try {
      acceptor_ = tcp::acceptor{context_, {asio::ip::make_address(endpoint.address.to_string()), endpoint.port}};
    } catch (const boost::system::system_error& failure) {
      fail("{}", bind_advice(endpoint.to_string(), failure.code().value(), "--admin"));
    }
    for (int i = 0; i < max_clients; ++i) asio::co_spawn(context_, serve_one_at_a_time(), asio::detached);
    thread_ = std::jthread{[this] { context_.run(); }};
  }

  ~Listener() { context_.stop(); }

 private:
  asio::awaitable<void> serve_one_at_a_time() {
    asio::steady_timer timer{context_};
    for (;;) {
      boost::system::error_code failure;
      auto token = asio::redirect_error(asio::use_awaitable, failure);
      const auto client = std::make_shared<tcp::socket>(co_await acceptor_.async_accept(token));
      if (failure) {
        timer.expires_after(100ms);  // Out of descriptors, most likely.
        co_await timer.async_wait(token);
        continue;
      }
      timer.expires_after(client_time_limit);
      timer.async_wait([client](boost::system::error_code) { client->close(); });

      std::string request;
      co_await asio::async_read_until(*client, asio::dynamic_buffer(request, max_request_size), "\r\n\r\n", token);
      const tcp::endpoint peer = client->remote_endpoint(failure);
      const std::string response = respond_to(request, !failure && Endpoint::from(*peer.data()).address.is_loopback());
      co_await asio::async_write(*client, asio::buffer(response), token);
      timer.cancel();
    }
  }

  std::string respond_to(std::string_view text, bool is_local) const {
    http::request_parser<http::empty_body> parser;
    boost::system::error_code failure;
    parser.put(asio::buffer(text), failure);
    const Page page =
        failure ? Page{"400 Bad Request", "text/plain", "Not an HTTP request.\n"} : find(parser.get(), is_local);
    return fmt::format("HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\nCache-Control: no-store\r\n{}\r\n{}",
                       page.status, page.content_type, page.body.size(), "Allow: GET, HEAD\r\nConnection: close\r\n",
                       parser.get().method() == http::verb::head ? "" : page.body);
  }

  Page find(const http::request<http::empty_body>& request, bool is_local) const {
    const auto path = cut(request.target(), '?').first;
    if (const auto action = actions_.find(path); action != actions_.end() && request.method() == http::verb::post) {
      // A browser sends Origin with every POST, and a proxy adds one of the others.
      const auto has = [&](const char* field) { return request.count(field) > 0; };
      if (!is_local || std::ranges::any_of(std::array{"Origin", "Via", "Forwarded", "X-Forwarded-For"}, has)) {
        return {"403 Forbidden", "text/plain",
                "Actions are taken only on loopback, and not from a browser or proxy.\n"};
      }
      const auto done = action->second();
      return {done ? "200 OK" : "409 Conflict", "text/plain", (done ? *done : done.error().message) + "\n"};
    }
    if (request.method() != http::verb::get && request.method() != http::verb::head) {
      return {"405 Method Not Allowed", "text/plain", "Use GET.\n"};
    }
    if (path == "/metrics") return {"200 OK", "text/plain; version=0.0.4", metrics_.text()};
    if (path == "/status.json") return {"200 OK", "application/json", status_() + "\n"};
    return {"404 Not Found", "text/plain", "Try /metrics or /status.json.\n"};
  }

  const Metrics& metrics_;
  std::function<std::string()> status_;
  AdminActions actions_;
  asio::io_context context_{1};
  tcp::acceptor acceptor_{context_};
  std::jthread thread_;
};

AdminServer::AdminServer(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status,
                         AdminActions actions)
    : listener_{std::make_unique<Listener>(endpoint, metrics, std::move(status), std::move(actions))} {}

AdminServer::~AdminServer() = default;

}  // namespace translucent
