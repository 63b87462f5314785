#include "cache/http/parser.h"

#include <boost/beast/http/basic_parser.hpp>

#include "common/text.h"

namespace translucent::http {
namespace {

namespace beast = boost::beast;
using boost::system::error_code;

constexpr auto npos = std::string_view::npos;

template <class Head>
constexpr bool is_request = std::is_same_v<Head, RequestHead>;

/// The offset after the first empty line that ends at or beyond `from`.
std::size_t find_end_of_head(std::string_view text, std::size_t from) {
  for (auto at = text.find('\n', from); at != npos; at = text.find('\n', at + 1)) {
    const auto before = text.substr(0, at);
    if (before.ends_with('\n') || before.ends_with("\n\r")) return at + 1;
  }
  return npos;
}

bool is_control(unsigned char c) {
  return c < ' ' ? c != '\t' && c != '\r' && c != '\n' : c == 0x7f;
}

/// What can be refused by its first line alone, even if that is unfinished: TLS sent to a plain port, for one.
std::optional<SyntaxError> check_start(std::string_view text, bool request) {
  const auto line = cut(text.substr(0, max_url_size + 64), '\n').first;
  if (std::ranges::any_of(line.substr(0, 16), is_control)) return SyntaxError::bad_start_line;
  if (!request && !std::string_view{"HTTP/"}.starts_with(line.substr(0, 5))) return SyntaxError::bad_start_line;
  if (request && line.size() > max_url_size && cut(cut(line, ' ').second, ' ').first.size() > max_url_size) {
    return SyntaxError::url_too_long;
  }
  return std::nullopt;
}

/// Rewrites the old and sloppy forms that RFC 9112 lets a recipient accept, and Beast does not.
std::string tidy(std::string_view head, bool request) {
  std::string tidied;
  std::size_t line_count = 0;
  for (auto rest = head; !rest.empty(); rest = cut(rest, '\n').second) {
    auto line = cut(rest, '\n').first;
    if (line.ends_with('\r')) line.remove_suffix(1);
    const auto [name, value] = cut(line, ':');
    const bool is_indented = line.starts_with(' ') || line.starts_with('\t');
    const bool is_folded = is_indented && line_count >= 2;
    if (line_count++ == 0) {
      const auto words = split(line);
      for (const auto word : words) tidied.append(tidied.empty() ? "" : " ").append(word);
      if (!request && words.size() == 2) tidied += ' ';  // No reason phrase.
    } else if (is_folded) {
      // Beast would unfold it, but only up to 4 KiB.
      tidied.resize(tidied.size() - 2);
      tidied.append(" ").append(line.substr(std::min(line.find_first_not_of(" \t"), line.size())));
    } else if (!request && name.size() < line.size() && !is_indented) {
      tidied.append(trim(name)).append(":").append(value);  // Section 5.1: in a request, this space is refused.
    } else {
      tidied.append(line);
    }
    tidied += "\r\n";
  }
  return tidied;
}

SyntaxError classify(error_code failure, std::string_view head) {
  using beast::http::error;
  if (failure == error::bad_content_length || failure == error::multiple_content_length ||
      failure == error::bad_transfer_encoding) {
    return SyntaxError::ambiguous_length;
  }
  if (failure == error::bad_field || failure == error::bad_value || failure == error::bad_obs_fold ||
      failure == error::bad_line_ending || failure == error::header_limit) {
    return SyntaxError::bad_field;
  }
  const auto line = trim(cut(head, '\n').first);
  const bool names_version = line.substr(line.rfind(' ') + 1).starts_with("HTTP/") && split(line).size() == 3;
  return failure == error::bad_version && names_version ? SyntaxError::unsupported_version
                                                        : SyntaxError::bad_start_line;
}

/// Beast passes over codings that it does not know, and the body would then be taken for something else.
std::optional<SyntaxError> check_coding(Version version, const Fields& fields) {
  if (!fields.has("Transfer-Encoding")) return std::nullopt;
  if (version == Version::http_1_0 || fields.has("Content-Length")) return SyntaxError::ambiguous_length;
  const std::string codings = fields.joined("Transfer-Encoding");
  if (equal_ignoring_case(codings, "chunked")) return std::nullopt;
  const auto list = fields.list("Transfer-Encoding");
  const bool ends_chunked = !list.empty() && equal_ignoring_case(list.back(), "chunked");
  return ends_chunked ? SyntaxError::unsupported_coding : SyntaxError::ambiguous_length;
}

}  // namespace

/// Beast's parser, writing into our own values. It is good for one message.
template <class Head>
class Parser<Head>::Engine : public beast::http::basic_parser<is_request<Head>> {
 public:
  error_code put_head(std::string_view text, Head& head, bool bodiless) {
    head.fields = {};
    head_ = &head;
    this->header_limit(2 * max_head_size);
    this->body_limit(std::numeric_limits<std::uint64_t>::max());
    this->skip(bodiless);
    error_code failure;
    this->put(boost::asio::buffer(text), failure);
    head_ = nullptr;
    return failure;
  }

  Progress put_body(std::string_view input, std::string* body) {
    // Beast asserts if it is offered an unfinished last chunk a second time with fewer bytes than "0\r\n\r\n" has.
    if (is_in_chunk_line_ && input.size() < 5) return 0;
    body_ = body;
    std::size_t used = 0;
    error_code failure;
    while (used < input.size() && !this->is_done() && !failure) {
      used += this->put(boost::asio::buffer(input.substr(used)), failure);
    }
    is_in_chunk_line_ = failure == beast::http::error::need_more;
    if (failure && !is_in_chunk_line_) return SyntaxError::bad_chunk;
    if (failure && input.size() - used > max_head_size) return SyntaxError::bad_chunk;
    return used;
  }

 private:
  using Text = beast::string_view;

  void on_request_impl(beast::http::verb, Text method, Text target, int version, error_code&) override {
    if constexpr (is_request<Head>) {
      head_->method = std::string_view{method};
      head_->target = std::string_view{target};
      head_->version = version == 10 ? Version::http_1_0 : Version::http_1_1;
    }
  }

  void on_response_impl(int status, Text reason, int version, error_code& failure) override {
    if constexpr (!is_request<Head>) {
      head_->status = static_cast<unsigned>(status);
      head_->reason = std::string_view{reason};
      head_->version = version == 10 ? Version::http_1_0 : Version::http_1_1;
      if (status < 100) failure = beast::http::error::bad_status;
    }
  }

  void on_field_impl(beast::http::field, Text name, Text value, error_code&) override {
    if (head_ != nullptr) head_->fields.add(name, value);
  }

  std::size_t on_body_impl(Text bytes, error_code&) override {
    if (body_ != nullptr) body_->append(bytes);
    return bytes.size();
  }

  std::size_t on_chunk_body_impl(std::uint64_t, Text bytes, error_code& failure) override {
    return on_body_impl(bytes, failure);
  }

  void on_header_impl(error_code&) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>&, error_code&) override {}
  void on_chunk_header_impl(std::uint64_t, Text, error_code&) override {}
  void on_finish_impl(error_code&) override {}

  Head* head_ = nullptr;
  std::string* body_ = nullptr;
  bool is_in_chunk_line_ = false;
};

template <class Head>
Parser<Head>::Parser() = default;

template <class Head>
Parser<Head>::~Parser() = default;

template <class Head>
Progress Parser<Head>::read_head(std::string_view input, Head& head, bool bodiless) {
  // RFC 9112 section 2.2: old clients end a body with a stray line end.
  const std::size_t start = std::min(input.find_first_not_of("\r\n"), input.size());
  const std::size_t end = find_end_of_head(input, std::max(start, searched_));
  const auto error_in_start = [&] { return check_start(input.substr(start), is_request<Head>); };
  // A short head that Beast takes as it is needs no such check.
  if (const auto error = end > max_url_size ? error_in_start() : std::nullopt) return *error;
  if (std::min(end, input.size()) > max_head_size) return SyntaxError::head_too_large;
  searched_ = end == npos ? input.size() : 0;
  if (end == npos) return 0;

  const auto parse = [&](std::string_view text) {
    engine_ = std::make_unique<Engine>();
    return engine_->put_head(text, head, bodiless);
  };
  const auto text = input.substr(start, end - start);
  if (parse(text)) {
    if (const auto error = error_in_start()) return *error;
    if (const error_code failure = parse(tidy(text, is_request<Head>))) return classify(failure, text);
  }
  if (const auto error = check_coding(head.version, head.fields)) return *error;

  framing_ = {};
  if (const auto length = engine_->content_length()) framing_ = {Framing::Kind::length, *length};
  if (engine_->chunked()) framing_.kind = Framing::Kind::chunked;
  if (!engine_->is_done() && framing_.kind == Framing::Kind::none) framing_.kind = Framing::Kind::until_close;
  if (engine_->is_done()) framing_.kind = Framing::Kind::none;
  return end;
}

template <class Head>
Progress Parser<Head>::read_body(std::string_view input, std::string& body) {
  return engine_->put_body(input, &body);
}

template <class Head>
Progress Parser<Head>::skip_body(std::string_view input) {
  return engine_->put_body(input, nullptr);
}

template <class Head>
bool Parser<Head>::is_done() const {
  return engine_->is_done();
}

template class Parser<RequestHead>;
template class Parser<ResponseHead>;

std::string_view describe(SyntaxError error) {
  switch (error) {
    case SyntaxError::bad_start_line: return "its first line is not HTTP";
    case SyntaxError::unsupported_version: return "its version is neither HTTP/1.0 nor HTTP/1.1";
    case SyntaxError::bad_field: return "one of its header lines is malformed";
    case SyntaxError::head_too_large: return "its head is larger than 64 KiB";
    case SyntaxError::url_too_long: return "its URL is longer than 16 KiB";
    case SyntaxError::ambiguous_length: return "its Content-Length and Transfer-Encoding give no single length";
    case SyntaxError::unsupported_coding: return "it has a transfer coding other than chunked";
    case SyntaxError::bad_chunk: return "its chunked body is malformed";
  }
  return "it is malformed";
}

}  // namespace translucent::http
