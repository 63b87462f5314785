// HTTP/1 messages from bytes, with no I/O. This is the only place that knows Beast's parser.
//
// It is lenient where a sloppy message has one plain meaning, and strict where two programs could disagree about where
// a message ends. What it reads is always written out anew, so no oddity is passed on.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "cache/http/message.h"
#include "common/result.h"

namespace translucent::http {

inline constexpr std::size_t max_head_size = 65'536;
inline constexpr std::size_t max_url_size = 16'384;

enum class SyntaxError {
  bad_start_line,
  unsupported_version,
  bad_field,
  head_too_large,
  url_too_long,
  ambiguous_length,
  unsupported_coding,
  bad_chunk,
};

/// A clause, such as "its length is ambiguous".
std::string_view describe(SyntaxError error);

/// How many bytes of the input were used. The caller drops those, and offers the rest again when it has more.
using Progress = Result<std::size_t, SyntaxError>;

/// Reads one message after another: a head, then its body until `is_done()`.
template <class Head>
class Parser {
 public:
  Parser();
  ~Parser();

  /// Uses nothing until the whole head is there. A response to HEAD is `bodiless` whatever it says.
  Progress read_head(std::string_view input, Head& head, bool bodiless = false);

  const Framing& framing() const { return framing_; }

  /// Appends the body bytes in `input` to `body`, without their framing. Trailers are dropped.
  Progress read_body(std::string_view input, std::string& body);
  /// The same with no copy, for a body that is not chunked: it is the bytes that are used.
  Progress skip_body(std::string_view input);

  /// A body that runs until the connection closes is never done.
  bool is_done() const;

 private:
  class Engine;

  std::unique_ptr<Engine> engine_;
  std::size_t searched_ = 0;
  Framing framing_;
};

using RequestParser = Parser<RequestHead>;
using ResponseParser = Parser<ResponseHead>;

}  // namespace translucent::http
