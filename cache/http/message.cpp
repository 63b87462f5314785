#include "cache/http/message.h"

#include <boost/beast/http/status.hpp>

namespace translucent::http {

bool keeps_alive(Version version, const Fields& fields) {
  const auto says = [&](std::string_view token) {
    return fields.has_token("Connection", token) || fields.has_token("Proxy-Connection", token);
  };
  return !says("close") && (version == Version::http_1_1 || says("keep-alive"));
}

std::string serialize_head(const RequestHead& head) {
  std::string text;
  text.reserve(head.target.size() + 512);
  text.append(head.method).append(" ").append(head.target).append(" HTTP/1.1\r\n");
  head.fields.write_to(text);
  return text;
}

std::string serialize_head(const ResponseHead& head) {
  std::string text;
  text.reserve(1024);
  text.append("HTTP/1.1 ").append(std::to_string(head.status)).append(" ").append(head.reason).append("\r\n");
  head.fields.write_to(text);
  return text;
}

ResponseHead response_with(unsigned status, Fields fields) {
  const auto reason = boost::beast::http::obsolete_reason(static_cast<boost::beast::http::status>(status));
  return {.status = status, .reason = {reason.data(), reason.size()}, .fields = std::move(fields)};
}

}  // namespace translucent::http
