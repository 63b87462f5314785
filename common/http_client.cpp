#include "common/http_client.h"

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/basic_dynamic_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/url/parse.hpp>

#include <functional>

#include "common/error.h"
#include "common/readiness.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent {
namespace {

namespace http = boost::beast::http;
/// A string would be given room for all of a body at once, even one that is discarded.
using Parser = http::response_parser<http::basic_dynamic_body<boost::beast::flat_buffer>>;

Result<> wait_for(const Descriptor& socket, short event, Instant deadline) {
  pollfd source{socket.get(), event};
  if (!wait_for_any({&source, 1}, deadline)) return error("no answer in time");
  return {};
}

/// Drops interim responses from the start of `text`, and gives the final head the strict form that Beast needs: RFC
/// 9112 lets a line end in a bare LF, and small servers leave out the reason phrase. False until that head is whole.
bool tidy_final_head(std::string& text) {
  std::string head;
  bool is_interim = false;
  for (std::size_t start = 0, end = 0; (end = text.find('\n', start)) != std::string::npos;) {
    std::string line = text.substr(start, end - start);
    start = end + 1;
    if (line.ends_with('\r')) line.pop_back();
    if (const auto words = split(line); head.empty() && words.size() >= 2) {
      // After 101 the connection no longer speaks HTTP.
      is_interim = line.starts_with("HTTP/") && words[1].size() == 3 && words[1][0] == '1' && words[1] != "101";
      if (words.size() == 2) line = fmt::format("{} {} ", words[0], words[1]);
    }
    if (!line.empty()) {
      head += line + "\r\n";
    } else if (is_interim || head.empty()) {
      text.erase(0, std::exchange(start, 0));
      head.clear();
      is_interim = false;
    } else {
      text.replace(0, start, head + "\r\n");
      return true;
    }
  }
  return false;
}

/// Takes from `unparsed` all that the parser can use. `is_last` says that the connection has ended.
Result<> feed(Parser& parser, std::string& unparsed, bool is_last) {
  boost::system::error_code failure;
  if (is_last) parser.put_eof(failure);
  while (!unparsed.empty() && !failure && !parser.is_done()) {
    unparsed.erase(0, parser.put(boost::asio::buffer(unparsed), failure));
  }
  if (failure && failure != http::error::need_more) return error("a bad response: {}", failure.message());
  return {};
}

Result<> read_response(const Descriptor& socket, Parser& parser, Instant deadline,
                       const std::function<Instant()>& on_progress) {
  std::string unparsed;
  while (!parser.is_done()) {
    if (auto ready = wait_for(socket, POLLIN, deadline); !ready) return ready;
    std::array<char, 16 * kibibyte> buffer{};
    const ssize_t size = recv(socket.get(), buffer.data(), buffer.size(), 0);
    if (size < 0) return Error{errno_text()};
    if (size == 0 && !parser.got_some()) {
      return error("the connection was closed{}", unparsed.empty() ? "" : " before a whole HTTP head");
    }

    unparsed.append(buffer.data(), size);
    if (parser.got_some() || tidy_final_head(unparsed)) {
      if (auto fed = feed(parser, unparsed, size == 0); !fed) return fed;
      if (on_progress) deadline = on_progress();
    }
    if (!parser.is_done() && (Clock::now() >= deadline || unparsed.size() > 64 * kibibyte)) {
      return error("the response does not end");
    }
  }
  return {};
}

}  // namespace

Result<HttpUrl> HttpUrl::parse(std::string_view text) {
  const auto url = boost::urls::parse_uri(text);
  if (!url || url->scheme_id() != boost::urls::scheme::http || url->has_userinfo()) {
    return error("'{}' is not a plain http URL; write it like http://127.0.0.1:3128/.translucent/health", text);
  }
  const std::string host{url->encoded_host_address()};
  const auto address = IpAddress::parse(equal_ignoring_case(host, "localhost") ? "127.0.0.1" : host);
  if (!address) return error("'{}' would depend on a name server; write an address, or localhost", host);
  const auto port = parse_port(url->has_port() ? std::string{url->port()} : "80");
  if (!port) return port.error();
  const std::string target{url->encoded_target()};
  return HttpUrl{
      {*address, *port}, std::string{url->encoded_host_and_port()}, target.starts_with('/') ? target : "/" + target};
}

Result<HttpReply> HttpClient::ask(const Request& request, Duration time_limit) {
  const Instant deadline = Clock::now() + time_limit;
  // A server may close an idle connection at any time, so only a new one can show that it has failed.
  if (connection_) {
    if (auto reply = exchange(request, deadline, time_limit); reply || Clock::now() >= deadline) return reply;
  }
  if (const auto connected = connect(deadline); !connected) return connected.error();
  return exchange(request, deadline, time_limit);
}

Result<> HttpClient::connect(Instant deadline) {
  const SocketAddress server{url_.server};
  Descriptor opened{socket(server.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
  if (!opened || (::connect(opened.get(), server.get(), server.size()) < 0 && errno != EINPROGRESS)) {
    return Error{errno_text()};
  }
  if (auto ready = wait_for(opened, POLLOUT, deadline); !ready) return ready;
  connection_ = std::move(opened);  // If it was refused, the first write says so.
  return {};
}

Result<HttpReply> HttpClient::exchange(const Request& request, Instant deadline, Duration time_limit) {
  Descriptor socket = std::move(connection_);
  const std::string text = fmt::format("{} {} HTTP/1.1\r\nHost: {}\r\n{}{}\r\n", request.method,
                                       request.target.empty() ? url_.target : request.target, url_.host, request.fields,
                                       request.method == "GET" ? "" : "Content-Length: 0\r\n");
  if (send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL) < 0) return Error{errno_text()};

  Parser parser;
  parser.header_limit(64 * kibibyte);
  parser.body_limit(request.discards_body ? UINT64_MAX : 256 * mebibyte);
  std::uint64_t discarded = 0;
  const auto discard = [&] {
    discarded += parser.get().body().size();
    parser.get().body().clear();
    return Clock::now() + time_limit;
  };
  const auto read = read_response(socket, parser, deadline, request.discards_body ? std::function{discard} : nullptr);
  if (!read) return read.error();
  if (parser.keep_alive()) connection_ = std::move(socket);
  const auto body = parser.get().body().data();
  return HttpReply{
      parser.get().result_int(), {static_cast<const char*>(body.data()), body.size()}, discarded + body.size()};
}

}  // namespace translucent
