#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/descriptor.h"

struct ssl_st;

namespace translucent::testbed {

/// A request or a response.
struct HttpMessage {
  std::string method;
  std::string target;
  unsigned status = 0;
  std::vector<std::pair<std::string, std::string>> fields;
  std::string body;
  bool complete = false;  ///< The body ended as its framing said it would.

  bool has(std::string_view name) const;
  /// All values of a field, joined by ", ".
  std::string field(std::string_view name) const;
};

/// One end of an HTTP connection, for a test that has to control or see the exact bytes.
class HttpStream {
 public:
  explicit HttpStream(Descriptor socket) : socket_{std::move(socket)} {}

  /// From here on all goes through `tls`, which is set up as a client or as a server. False if the handshake fails.
  bool start_tls(std::shared_ptr<ssl_st> tls);

  /// False if the peer has gone.
  bool send(std::string_view bytes) const;

  /// Nothing if the connection ends before a whole head. "Expect: 100-continue" is answered.
  std::optional<HttpMessage> read_request();
  /// The status is 0 if the connection ends before a whole head.
  HttpMessage read_response();
  /// Leaves any body unread.
  HttpMessage read_response_head();

  /// Fewer bytes only if the connection ends.
  std::string read(std::size_t count);
  /// Waits for the peer to close the connection. False if it sends more instead.
  bool is_closed_by_peer() { return read(1).empty(); }

  void finish_sending() const;
  /// Ends both directions. Another thread may call it.
  void shut_down() const;
  /// Ends the connection as a close with unread input does. After `shut_down`, a peer that has filled the window hears
  /// only of a half-close.
  void reset() const;

 private:
  template <bool IsRequest>
  HttpMessage read_message(bool head_only);
  bool fill();

  Descriptor socket_;
  std::shared_ptr<ssl_st> tls_;
  std::string buffer_;
  bool was_reset_ = false;
};

}  // namespace translucent::testbed
