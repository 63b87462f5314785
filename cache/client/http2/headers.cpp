#include "cache/client/http2/headers.h"

namespace translucent::cache {
namespace {

constexpr std::size_t overhead_of_field = 32;

void add_if_end_to_end(http::Fields& fields, std::string_view name, std::string_view value) {
  if (http::is_one_of(name, "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Support", "Transfer-Encoding",
                      "Upgrade"))
    return;
  fields.add(to_lower(name), trim(value));
}

}  // namespace

void Http2Headers::add(std::string_view name, std::string_view value) {
  size_ += name.size() + value.size() + overhead_of_field;
  if (size_ > http::max_head_size) return;
  if (name.starts_with(':')) {
    pseudo_.add(name, value);
  } else if (name == "cookie") {
    cookies_.append(cookies_.empty() ? "" : "; ").append(value);  // RFC 9113 section 8.2.3.
  } else {
    fields_.add(name, value);
  }
}

Result<Http2Headers::Parsed, Problem> Http2Headers::finish(bool has_body) const {
  if (size_ > http::max_head_size) return Problem::of_request(http::SyntaxError::head_too_large);
  const std::string authority = pseudo_.has(":authority") ? pseudo_.joined(":authority") : fields_.joined("host");
  if (fields_.has("host") && !equal_ignoring_case(fields_.joined("host"), authority)) {
    return Problem{Problem::Kind::bad_request, "The request is refused because its Host and its :authority differ."};
  }

  http::RequestHead head{.method = pseudo_.joined(":method"), .target = pseudo_.joined(":path"), .fields = fields_};
  if (head.has_method("CONNECT")) head.target = authority;
  if (pseudo_.get(":scheme") == "http") head.target = fmt::format("http://{}{}", authority, head.target);
  head.fields.set_first("Host", authority);
  if (!cookies_.empty()) head.fields.add("cookie", cookies_);
  if (!head.fields.has("content-length") && !head.has_method("CONNECT")) {
    if (has_body) head.fields.add("Transfer-Encoding", "chunked");
    if (!has_body && !head.is_safe()) head.fields.add("Content-Length", "0");
  }

  const std::string text = serialize_head(head) + "\r\n";
  http::RequestParser parser;
  Parsed parsed;
  const auto used = parser.read_head(text, parsed.head);
  if (!used || *used != text.size()) return Problem::of_request(used ? http::SyntaxError::bad_field : used.error());
  parsed.head.version = http::Version::http_2;
  parsed.framing = parser.framing();
  return parsed;
}

http::Fields http2_fields_of(const Reply& reply, WallTime now) {
  std::string text = reply.head->wire;
  reply.write_per_reply_fields(text, now);
  const auto lines = split(text, "\r\n");

  http::Fields fields{{":status", std::to_string(reply.head->head.status)}};
  for (const auto line : std::span{lines}.subspan(1))
    add_if_end_to_end(fields, cut(line, ':').first, cut(line, ':').second);
  if (reply.length && reply.head->head.may_have_body()) fields.add("content-length", std::to_string(*reply.length));
  return fields;
}

http::Fields http2_fields_of(const http::ResponseHead& interim) {
  http::Fields fields{{":status", std::to_string(interim.status)}};
  for (const auto& [name, value] : interim.fields) add_if_end_to_end(fields, name, value);
  return fields;
}

}  // namespace translucent::cache
