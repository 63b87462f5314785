#include "netns-testbed/http_stream.h"

#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <csignal>

#include "common/error.h"
#include "common/text.h"

namespace translucent::testbed {

namespace http = boost::beast::http;

bool HttpMessage::has(std::string_view name) const {
  return std::ranges::any_of(fields, [&](const auto& line) { return equal_ignoring_case(line.first, name); });
}

std::string HttpMessage::field(std::string_view name) const {
  std::string values;
  for (const auto& [other, value] : fields) {
    if (equal_ignoring_case(other, name)) values += (values.empty() ? "" : ", ") + value;
  }
  return values;
}

bool HttpStream::start_tls(std::shared_ptr<SSL> tls) {
  // OpenSSL's writes would raise it.
  sigset_t broken_pipe;
  sigemptyset(&broken_pipe);
  sigaddset(&broken_pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &broken_pipe, nullptr);

  tls_ = std::move(tls);
  return SSL_set_fd(tls_.get(), socket_.get()) == 1 && SSL_do_handshake(tls_.get()) == 1;
}

bool HttpStream::send(std::string_view bytes) const {
  if (std::size_t sent = 0; tls_)
    return bytes.empty() || SSL_write_ex(tls_.get(), bytes.data(), bytes.size(), &sent) == 1;
  while (!bytes.empty()) {
    const ssize_t sent = TEMP_FAILURE_RETRY(::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
    if (sent < 0) return false;
    bytes.remove_prefix(static_cast<std::size_t>(sent));
  }
  return true;
}

bool HttpStream::fill() {
  std::array<char, 65'536> block;
  errno = 0;
  const ssize_t size = tls_ ? SSL_read(tls_.get(), block.data(), block.size())
                            : TEMP_FAILURE_RETRY(recv(socket_.get(), block.data(), block.size(), 0));
  if (size < 0 && errno == EAGAIN) fail("the peer neither sent nor closed in time");
  was_reset_ = was_reset_ || size < 0;
  if (size > 0) buffer_.append(block.data(), static_cast<std::size_t>(size));
  return size > 0;
}

template <bool IsRequest>
HttpMessage HttpStream::read_message(bool head_only) {
  http::parser<IsRequest, http::string_body> parser;
  parser.header_limit(1 << 20);
  parser.body_limit(std::uint64_t{1} << 32);
  parser.skip(head_only);

  boost::system::error_code failure = buffer_.empty() ? http::error::need_more : boost::system::error_code{};
  while (!parser.is_done() && (!failure || failure == http::error::need_more)) {
    if ((failure || buffer_.empty()) && !fill()) {
      if (parser.is_header_done() && !was_reset_) parser.put_eof(failure);
      break;
    }
    const bool had_head = parser.is_header_done();
    buffer_.erase(0, parser.put(boost::asio::buffer(buffer_), failure));
    if (IsRequest && !had_head && parser.get()["Expect"] == "100-continue") send("HTTP/1.1 100 Continue\r\n\r\n");
  }
  if (!parser.is_header_done()) return {};

  auto& parsed = parser.get();
  HttpMessage message{.body = std::move(parsed.body()), .complete = parser.is_done()};
  for (const auto& line : parsed) message.fields.emplace_back(line.name_string(), line.value());
  if constexpr (IsRequest) {
    message.method = parsed.method_string();
    message.target = parsed.target();
  } else {
    message.status = parsed.result_int();
  }
  return message;
}

std::optional<HttpMessage> HttpStream::read_request() {
  HttpMessage request = read_message<true>(false);
  if (request.method.empty()) return std::nullopt;
  return request;
}

HttpMessage HttpStream::read_response() {
  return read_message<false>(false);
}

HttpMessage HttpStream::read_response_head() {
  return read_message<false>(true);
}

std::string HttpStream::read(std::size_t count) {
  while (buffer_.size() < count && fill()) {
  }
  std::string bytes = buffer_.substr(0, count);
  buffer_.erase(0, bytes.size());
  return bytes;
}

void HttpStream::finish_sending() const {
  if (tls_) SSL_shutdown(tls_.get());
  shutdown(socket_.get(), SHUT_WR);
}

void HttpStream::reset() const {
  const sockaddr nowhere{AF_UNSPEC};
  std::ignore = ::connect(socket_.get(), &nowhere, sizeof nowhere);
}

void HttpStream::shut_down() const {
  shutdown(socket_.get(), SHUT_RDWR);
}

}  // namespace translucent::testbed
