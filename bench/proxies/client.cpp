#include "bench/proxies/client.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/epoll.h>

#include <deque>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent::bench {
namespace {

using TlsContext = std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)>;

/// One connection at a time, and the downloads on it.
class Downloader {
 public:
  Downloader(const Traffic& traffic, unsigned number, int events, SSL_CTX* tls_context, Tally& tally)
      : traffic_{traffic}, number_{number}, events_{events}, tls_context_{tls_context}, tally_{tally} {}

  /// Opens the connection, and then `advance` goes no further than to where it could ask.
  void prepare() { connect_to_server(); }
  /// From now on it downloads.
  bool start() {
    state_ = State::idle;
    return advance();
  }

  /// Does what can be done without waiting. False once there is nothing left to do.
  bool advance() {
    while (state_ != State::done && step()) continue;
    return !is_done();
  }

  bool is_done() const { return state_ == State::done; }

 private:
  enum class State { idle, opening_tunnel, awaiting_tunnel, shaking_hands, asking, head, body, ciphertext, done };

  bool has_tunnel() const { return traffic_.way == Way::tunnel || traffic_.way == Way::opened_tunnel; }
  bool has_tls() const { return traffic_.way == Way::tls_port || traffic_.way == Way::opened_tunnel; }
  bool go_to(State next) {
    state_ = next;
    return true;
  }

  bool step() {
    switch (state_) {
      case State::idle: return begin();
      case State::opening_tunnel:
        return send(fmt::format("CONNECT origin:{0} HTTP/1.1\r\nHost: origin:{0}\r\n\r\n", has_tls() ? 443 : 80)) &&
               go_to(State::awaiting_tunnel);
      case State::awaiting_tunnel: return read_head() && go_to(has_tls() ? State::shaking_hands : State::asking);
      case State::shaking_hands: return shake_hands() && go_to(State::asking);
      case State::asking: return download_ ? ask() : go_to(State::done);
      case State::head: return begin_body();
      case State::body: return read_body();
      default: return count_ciphertext();
    }
  }

  bool begin() {
    download_ = traffic_.next(number_);
    if (!download_ || !traffic_.keeps_alive) disconnect();
    if (!download_) return go_to(State::done);
    began_ = Clock::now();
    return socket_ ? go_to(State::asking) : connect_to_server();
  }

  bool connect_to_server() {
    const SocketAddress address{traffic_.server};
    socket_ = Descriptor{checked(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK, 0), "open a socket")};
    const int on = 1;
    setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (connect(socket_.get(), address.get(), address.size()) < 0 && errno != EINPROGRESS) fail("{}", errno_text());
    epoll_event wanted{.events = EPOLLIN | EPOLLOUT | EPOLLET, .data = {.ptr = this}};
    checked(epoll_ctl(events_, EPOLL_CTL_ADD, socket_.get(), &wanted), "watch a socket");
    return go_to(has_tunnel() ? State::opening_tunnel : has_tls() ? State::shaking_hands : State::asking);
  }

  void disconnect() {
    tls_.reset();
    socket_ = {};
  }

  bool shake_hands() {
    if (!tls_) {
      tls_.reset(SSL_new(tls_context_));
      SSL_set_fd(tls_.get(), socket_.get());
      // One read for a record, in place of two. On other connections, `count_ciphertext` would miss what is read ahead.
      SSL_set_read_ahead(tls_.get(), traffic_.keeps_alive ? 1 : 0);
      SSL_set_tlsext_host_name(tls_.get(), std::string{"origin"}.data());
    }
    return moved(SSL_connect(tls_.get())) > 0;
  }

  /// From the result of a read or write: 0 if it has to wait.
  std::size_t moved(ssize_t result) const {
    if (result > 0) return result;
    const int tls_error = tls_ ? SSL_get_error(tls_.get(), static_cast<int>(result)) : SSL_ERROR_NONE;
    if (tls_ ? tls_error == SSL_ERROR_WANT_READ || tls_error == SSL_ERROR_WANT_WRITE : result < 0 && errno == EAGAIN) {
      return 0;
    }
    fail("the connection broke");
  }

  bool send(const std::string& text) const {
    return moved(tls_ ? SSL_write(tls_.get(), text.data(), static_cast<int>(text.size()))
                      : ::send(socket_.get(), text.data(), text.size(), MSG_NOSIGNAL)) > 0;
  }

  /// Valid until any downloader's next call.
  std::string_view receive(std::size_t most) const {
    static std::array<char, 64 * kibibyte> buffer;
    most = std::min(most, buffer.size());
    return {buffer.data(), moved(tls_ ? SSL_read(tls_.get(), buffer.data(), static_cast<int>(most))
                                      : recv(socket_.get(), buffer.data(), most, 0))};
  }

  bool ask() {
    const std::string& target = download_.value().target;
    if (!send(fmt::format("GET {} HTTP/1.1\r\nHost: origin\r\nUser-Agent: bench\r\nAccept: */*\r\n{}\r\n", target,
                          traffic_.keeps_alive ? "" : "Connection: close\r\n"))) {
      return false;
    }
    state_ = State::head;
    return false;  // An edge will tell of the response.
  }

  /// What came after the head, once that is whole.
  std::optional<std::string_view> read_head() {
    for (head_.erase(0, std::exchange(used_of_head_, 0));;) {
      const std::string_view bytes = receive(tls_ ? 16 * kibibyte : 2 * kibibyte);
      if (bytes.empty()) return std::nullopt;
      head_ += bytes;
      const std::size_t end = head_.find("\r\n\r\n");
      if (end == std::string::npos) continue;
      if (head_.compare(8, 5, " 200 ") != 0) fail("the answer is: {}", head_.substr(0, end));
      used_of_head_ = head_.size();
      return std::string_view{head_}.substr(end + 4);
    }
  }

  bool begin_body() {
    const auto start = read_head();
    if (!start) return false;
    rest_ = download_.value().body;
    if (strcasestr(head_.c_str(), fmt::format("\nContent-Length: {}\r", rest_.size()).c_str()) == nullptr) {
      fail("a wrong length for {}", download_.value().target);
    }
    compare(*start);
    return go_to(tls_ && !traffic_.keeps_alive && !traffic_.compares_all && !rest_.empty() ? State::ciphertext
                                                                                           : State::body);
  }

  void compare(std::string_view bytes) {
    if (!rest_.starts_with(bytes)) fail("wrong bytes in {}", download_.value().target);
    pass(bytes.size());
  }

  void pass(std::size_t size) {
    if (size > 0 && rest_.size() == download_.value().body.size()) tally_.waits.push_back(Clock::now() - began_);
    rest_.remove_prefix(std::min(size, rest_.size()));
  }

  bool read_body() {
    if (rest_.empty()) return finish();
    const std::size_t before = rest_.size();
    if (tls_ || traffic_.compares_all) {
      compare(receive(rest_.size()));
    } else {
      pass(moved(recv(socket_.get(), nullptr, rest_.size(), MSG_TRUNC)));
    }
    return rest_.size() < before;
  }

  bool count_ciphertext() {
    const ssize_t size = recv(socket_.get(), nullptr, gibibyte, MSG_TRUNC);
    if (size < 0 && errno == EAGAIN) return false;
    if (size <= 0 && !rest_.empty()) fail("{} is cut short", download_.value().target);
    if (size <= 0) return finish();
    pass(size);
    return true;
  }

  bool finish() {
    tally_.latencies.push_back(Clock::now() - began_);
    return go_to(State::idle);
  }

  const Traffic& traffic_;
  const unsigned number_;
  const int events_;
  SSL_CTX* const tls_context_;
  Tally& tally_;

  State state_ = State::idle;
  Descriptor socket_;
  std::unique_ptr<SSL, decltype(&SSL_free)> tls_{nullptr, SSL_free};
  std::optional<Download> download_;
  Instant began_;
  std::string head_;
  std::size_t used_of_head_ = 0;
  std::string_view rest_;
};

void run_until_done(const Descriptor& events, std::size_t active) {
  for (std::array<epoll_event, 64> ready{}; active > 0;) {
    const int count = TEMP_FAILURE_RETRY(epoll_wait(events.get(), ready.data(), ready.size(), 60'000));
    if (count <= 0) fail("the server has fallen silent");
    for (const epoll_event& event : std::span{ready}.first(count)) {
      Downloader& downloader = *static_cast<Downloader*>(event.data.ptr);
      if (!downloader.is_done() && !downloader.advance()) --active;
    }
  }
}

/// Every server gets the same suite and group, and a full handshake each time.
TlsContext make_tls_context() {
  TlsContext context{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
  SSL_CTX_set_min_proto_version(context.get(), TLS1_3_VERSION);
  SSL_CTX_set_ciphersuites(context.get(), "TLS_AES_128_GCM_SHA256");
  SSL_CTX_set1_groups_list(context.get(), "X25519");
  SSL_CTX_set_mode(context.get(), SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  return context;
}

}  // namespace

Tally download_all(const Traffic& traffic, const std::function<void()>& on_start) {
  static const TlsContext tls_context = make_tls_context();
  const Descriptor events{checked(epoll_create1(0), "make an event loop")};
  Tally tally;
  std::deque<Downloader> downloaders;
  for (unsigned number = 0; number < traffic.connections; ++number) {
    downloaders.emplace_back(traffic, number, events.get(), tls_context.get(), tally);
  }
  if (traffic.keeps_alive) {
    std::ranges::for_each(downloaders, &Downloader::prepare);
    run_until_done(events, traffic.connections);
  }

  on_start();
  const Instant start = Clock::now();
  run_until_done(events, std::ranges::count_if(downloaders, &Downloader::start));
  tally.time = Clock::now() - start;
  return tally;
}

}  // namespace translucent::bench
