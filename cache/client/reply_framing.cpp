#include "cache/client/reply_framing.h"

#include "cache/message/number_text.h"

namespace translucent::cache {

ReplyFraming ReplyFraming::of(const http::ResponseHead& head, std::optional<std::uint64_t> length,
                              const RequestTraits& request) {
  ReplyFraming framing{.has_body = head.may_have_body() && !request.is_head,
                       .length = head.may_have_body() ? length : std::nullopt};
  framing.is_chunked = framing.has_body && !length && request.version == http::Version::http_1_1;
  framing.ends_by_closing = framing.has_body && !length && !framing.is_chunked;
  framing.stays_open = request.may_stay_open && !framing.ends_by_closing;
  framing.announces_keep_alive = framing.stays_open && request.version == http::Version::http_1_0;
  return framing;
}

void ReplyFraming::write_to(std::string& out) const {
  if (length) append_number(out, "Content-Length: ", *length, "\r\n");
  if (is_chunked) out += "Transfer-Encoding: chunked\r\n";
  if (!stays_open) out += "Connection: close\r\n";
  if (announces_keep_alive) out += "Connection: keep-alive\r\n";
  out += "\r\n";
}

}  // namespace translucent::cache
