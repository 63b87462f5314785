// Blocking HTTP requests through libcurl, for health checks and for the daemons' admin pages.
#pragma once

#include <memory>
#include <string>

#include "common/address.h"
#include "common/clock.h"

namespace translucent {

/// A URL that needs neither a name server nor TLS.
struct HttpUrl {
  Endpoint server;
  std::string host;  ///< As for the Host field.
  std::string target;

  /// "http://ADDR[:PORT][/PATH]", where "localhost" stands for 127.0.0.1.
  static Result<HttpUrl> parse(std::string_view text);
  static HttpUrl at(const Endpoint& server, std::string target) {
    return {server, server.to_string(), std::move(target)};
  }

  bool operator==(const HttpUrl&) const = default;
};

struct HttpReply {
  unsigned status = 0;
  std::string body;
  std::uint64_t body_size = 0;
  /// As it came.
  std::string head;

  /// Empty if there is none.
  std::string_view field(std::string_view name) const;
};

/// It keeps its connection from one request to the next, if the server lets it.
class HttpClient {
 public:
  struct Request {
    std::string_view method = "GET";
    /// In place of the URL's own, if not empty.
    std::string_view target;
    /// Each ends with "\r\n".
    std::string_view fields;
    /// The body is only counted, and the time limit is then one on silence. One that is kept may have 256 MiB.
    bool discards_body = false;
  };

  explicit HttpClient(HttpUrl url);

  const HttpUrl& url() const { return url_; }

  /// The request has no body, and may be sent twice.
  Result<HttpReply> ask(const Request& request, Duration time_limit);
  Result<HttpReply> ask(std::string_view method, Duration time_limit) { return ask(Request{method}, time_limit); }

  /// Of the kept connection, or -1. It turns readable when the server goes.
  int descriptor() const;

 private:
  HttpUrl url_;
  std::unique_ptr<void, void (*)(void*)> curl_;
};

}  // namespace translucent
