#include "common/daemon/admin_server.h"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/read_until.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/url/parse.hpp>
#include <openssl/crypto.h>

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
/// The other clients are left for the pages.
constexpr int max_waiting_actions = max_clients / 2;
constexpr std::size_t max_request_size = 65'536;  // The longest URL, escaped.
constexpr Duration client_time_limit = 5s;

#include "status_page.inc"

constexpr std::string_view fixed_fields =
    "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\nAllow: GET, HEAD\r\nConnection: close\r\n"
    "Content-Security-Policy: default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
    "frame-ancestors 'none'\r\n";

using Request = http::request<http::empty_body>;

struct Page {
  std::string_view status;
  std::string_view content_type;
  std::string body;
};

AdminQuery query_of(const Request& request) {
  AdminQuery query;
  if (const auto url = boost::urls::parse_origin_form(request.target())) {
    for (const auto& parameter : url->params()) query[parameter.key] = parameter.value;
  }
  return query;
}

/// Another site can make its own name lead to loopback, and its page could then read this one's.
bool names_an_address(const Request& request) {
  const std::string_view host = request[http::field::host];
  return host.empty() || equal_ignoring_case(cut(host, ':').first, "localhost") || Endpoint::parse(host, 80);
}

}  // namespace

void add_admin_token_option(Options& options, std::string& token) {
  options.add({"admin-token-file", "FILE", "the token that admin actions from other hosts need"}, token,
              [](std::string_view file) -> Result<std::string> {
                const auto lines = read_config(file);
                if (!lines) return lines.error();
                const bool is_token = lines->size() == 1 && lines->front().text.size() >= 16 &&
                                      printable(lines->front().text) == lines->front().text;
                if (!is_token) {
                  return error("{} needs one line of 16 characters or more; make it with 'translucent keygen'", file);
                }
                return lines->front().text;
              });
}

void add_admin_option(Options& options, std::optional<Endpoint>& target, std::string_view default_value) {
  options.add({"admin", "ADDR:PORT|none", "where to serve the status page, /metrics and /status.json", default_value},
              target, [](std::string_view text) -> Result<std::optional<Endpoint>> {
                if (text == "none") return {};
                const auto endpoint = Endpoint::parse(text);
                if (!endpoint) return endpoint.error();
                return std::optional{*endpoint};
              });
}

class AdminServer::Listener {
 public:
  Listener(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status, AdminActions actions,
           std::string token)
      : metrics_{metrics},
        status_{std::move(status)},
        actions_{std::move(actions)},
        token_{std::move(token)},
        is_on_loopback_{endpoint.address.is_loopback()} {
    try {
      acceptor_ = tcp::acceptor{context_, {asio::ip::make_address(endpoint.address.to_string()), endpoint.port}};
    } catch (const boost::system::system_error& failure) {
      fail("{}", bind_advice(endpoint.to_string(), failure.code().value(), "--admin"));
    }
    for (int i = 0; i < max_clients; ++i) asio::co_spawn(context_, serve_one_at_a_time(), asio::detached);
    thread_ = std::jthread{[this] { context_.run(); }};
  }

  ~Listener() {
    context_.stop();
    thread_.join();
    action_thread_.stop();
    action_thread_.join();
  }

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
      const auto close = [client](boost::system::error_code cancelled) {
        if (!cancelled) client->close();
      };
      timer.async_wait(close);

      std::string request;
      co_await asio::async_read_until(*client, asio::dynamic_buffer(request, max_request_size), "\r\n\r\n", token);
      const tcp::endpoint peer = client->remote_endpoint(failure);
      const bool is_local = !failure && Endpoint::from(*peer.data()).address.is_loopback();
      timer.cancel();  // An action may take long.
      const std::string response = co_await respond_to(request, is_local);
      timer.expires_after(client_time_limit);
      timer.async_wait(close);
      co_await asio::async_write(*client, asio::buffer(response), token);
      timer.cancel();
    }
  }

  asio::awaitable<std::string> respond_to(std::string_view text, bool is_local) {
    http::request_parser<http::empty_body> parser;
    parser.header_limit(max_request_size);
    boost::system::error_code failure;
    parser.put(asio::buffer(text), failure);
    const Request& request = parser.get();
    const auto action = actions_.find(cut(request.target(), '?').first);

    Page page{"400 Bad Request", "text/plain", "Not an HTTP request.\n"};
    if (!failure && action != actions_.end() && request.method() == http::verb::post) {
      page = co_await act(action->second, request, is_local);
    } else if (!failure) {
      page = find(request);
    }
    co_return fmt::format("HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{}\r\n{}", page.status,
                          page.content_type, page.body.size(), fixed_fields,
                          request.method() == http::verb::head ? "" : page.body);
  }

  asio::awaitable<Page> act(const AdminActions::mapped_type& action, const Request& request, bool is_local) {
    if (!may_act(request, is_local)) {
      co_return Page{
          "403 Forbidden", "text/plain",
          "From another host, this needs the token of the daemon's --admin-token-file. No browser may do it.\n"};
    }
    if (waiting_actions_ == max_waiting_actions) {
      co_return Page{"503 Service Unavailable", "text/plain", "too many actions are under way; try again\n"};
    }
    Result<std::string> done;
    asio::steady_timer finished{context_, Instant::max()};
    ++waiting_actions_;
    asio::post(action_thread_, [&] {
      done = action(query_of(request));
      asio::post(context_, [&finished] { finished.cancel(); });
    });
    boost::system::error_code cancelled;
    co_await finished.async_wait(asio::redirect_error(asio::use_awaitable, cancelled));
    --waiting_actions_;
    co_return Page{done ? "200 OK" : "409 Conflict", "text/plain", (done ? *done : done.error().message) + "\n"};
  }

  bool may_act(const Request& request, bool is_local) const {
    // A browser sends Origin with every POST, and a proxy adds one of the others.
    const auto has = [&](const char* field) { return request.count(field) > 0; };
    if (has("Origin")) return false;
    if (is_local && std::ranges::none_of(std::array{"Via", "Forwarded", "X-Forwarded-For"}, has)) return true;
    const std::string_view given = request[http::field::authorization];
    const std::string right = "Bearer " + token_;
    return !token_.empty() && given.size() == right.size() &&
           CRYPTO_memcmp(given.data(), right.data(), right.size()) == 0;
  }

  Page find(const Request& request) const {
    const auto path = cut(request.target(), '?').first;
    if (request.method() != http::verb::get && request.method() != http::verb::head) {
      return {"405 Method Not Allowed", "text/plain", "Use GET.\n"};
    }
    if (path == "/metrics") return {"200 OK", "text/plain; version=0.0.4", metrics_.text()};
    if (is_on_loopback_ && !names_an_address(request)) {
      return {"403 Forbidden", "text/plain", "Ask for localhost, or for an address.\n"};
    }
    if (path == "/status.json") return {"200 OK", "application/json", status_() + "\n"};
    if (path == "/") return {"200 OK", "text/html; charset=utf-8", std::string{page_html}};
    if (path == "/page.js") return {"200 OK", "text/javascript; charset=utf-8", std::string{page_js}};
    return {"404 Not Found", "text/plain", "Try /, /metrics or /status.json.\n"};
  }

  const Metrics& metrics_;
  std::function<std::string()> status_;
  AdminActions actions_;
  std::string token_;
  bool is_on_loopback_;
  asio::io_context context_{1};
  tcp::acceptor acceptor_{context_};
  int waiting_actions_ = 0;
  asio::thread_pool action_thread_{1};
  std::jthread thread_;
};

AdminServer::AdminServer(const Endpoint& endpoint, const Metrics& metrics, std::function<std::string()> status,
                         AdminActions actions, std::string token)
    : listener_{
          std::make_unique<Listener>(endpoint, metrics, std::move(status), std::move(actions), std::move(token))} {}

AdminServer::~AdminServer() = default;

}  // namespace translucent
