#include "common/http/client.h"

#include <boost/url/parse.hpp>

#include "common/error.h"
#include "common/http/curl.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent {
namespace {

constexpr std::size_t max_reply_head = 64 * kibibyte;
constexpr std::uint64_t max_kept_body = 256 * mebibyte;

struct Download {
  bool discards_body = false;
  bool has_whole_head = false;
  HttpReply reply;
};

// libcurl itself takes a head that is cut short for a whole one.
std::size_t take_head_line(const char* bytes, std::size_t /*one*/, std::size_t size, Download* download) {
  const std::string_view line{bytes, size};
  if (line.starts_with("HTTP/")) download->has_whole_head = false;
  if (trim(line).empty()) download->has_whole_head = true;
  download->reply.head += line;
  return download->reply.head.size() <= max_reply_head ? size : 0;
}

std::size_t take_body(const char* bytes, std::size_t /*one*/, std::size_t size, Download* download) {
  download->reply.body_size += size;
  if (download->discards_body) return size;
  if (download->reply.body_size > max_kept_body) return 0;
  download->reply.body.append(bytes, size);
  return size;
}

CurlFields field_list(const HttpUrl& url, const HttpClient::Request& request) {
  // A field with no value is one that libcurl should not add.
  const std::string lines = fmt::format("Host: {}\r\nAccept:\r\n{}{}", url.host, request.fields,
                                        request.method == "GET" ? "" : "Content-Length: 0");
  return curl_fields(lines);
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

std::string_view HttpReply::field(std::string_view name) const {
  for (const auto line : split(head, "\r\n")) {
    if (equal_ignoring_case(cut(line, ':').first, name)) return trim(cut(line, ':').second);
  }
  return {};
}

HttpClient::HttpClient(HttpUrl url) : url_{std::move(url)}, curl_{new_curl_handle()} {}

Result<HttpReply> HttpClient::ask(const Request& request, Duration time_limit) {
  CURL* const curl = curl_.get();
  const CurlFields fields = field_list(url_, request);
  const long milliseconds = std::max<long>(1, time_limit / 1ms);
  Download download{request.discards_body};
  std::array<char, CURL_ERROR_SIZE> details{};

  curl_easy_setopt(curl, CURLOPT_URL, fmt::format("http://{}/", url_.server).c_str());
  curl_easy_setopt(curl, CURLOPT_PROXY, "");  // Whatever the environment says.
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_MAXAGE_CONN, LONG_MAX / 1000);
  curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, std::string{request.method}.c_str());
  curl_easy_setopt(curl, CURLOPT_NOBODY, request.method == "HEAD" ? 1L : 0L);
  curl_easy_setopt(curl, CURLOPT_REQUEST_TARGET,
                   std::string{request.target.empty() ? url_.target : request.target}.c_str());
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, fields.get());
  curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, take_head_line);
  curl_easy_setopt(curl, CURLOPT_HEADERDATA, &download);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, take_body);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &download);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, details.data());
  curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT_MS, milliseconds);
  if (request.discards_body) {
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (milliseconds + 999) / 1000);
  } else {
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, milliseconds);
  }

  const CURLcode code = curl_easy_perform(curl);
  long status = 0;
  curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
  download.reply.status = static_cast<unsigned>(status);
  Result<HttpReply> reply = std::move(download.reply);
  if (!download.has_whole_head) reply = error("the connection was closed before a whole HTTP head");
  if (code != CURLE_OK) reply = failure_of(curl, code, details.data());
  curl_easy_reset(curl);  // It keeps the connection, and forgets what points into this call.
  return reply;
}

int HttpClient::descriptor() const {
  curl_socket_t socket = CURL_SOCKET_BAD;
  curl_easy_getinfo(curl_.get(), CURLINFO_ACTIVESOCKET, &socket);
  return socket;
}

}  // namespace translucent
