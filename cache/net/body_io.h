// Moving a body between a connection and the rest of the cache, in either direction.
#pragma once

#include "cache/body/body.h"
#include "cache/http/parser.h"
#include "cache/net/connection.h"
#include "cache/net/waiter.h"
#include "common/units.h"

namespace translucent::cache {

/// The body bytes that `connection` has buffered; there may be none. Null if their framing is broken.
template <class Head>
Chunk take_body(Connection& connection, http::Parser<Head>& parser) {
  // Smaller bodies would keep the whole buffer alive for the sake of a little.
  if (parser.framing().kind == http::Framing::Kind::length && parser.framing().length > 64 * kibibyte) {
    const auto used = parser.skip_body(connection.input());
    if (!used) return nullptr;
    return *used > 0 ? connection.share_input(*used) : Chunk::copy_of({});
  }
  std::string bytes;
  const auto used = parser.read_body(connection.input(), bytes);
  if (!used) return nullptr;
  connection.consume(*used);
  bytes.shrink_to_fit();
  return std::make_shared<const std::string>(std::move(bytes));
}

/// Writes messages to one connection. Whatever is at hand goes out in one gathered write: for a small hit, all of it.
/// What the body can lend goes out with no copy.
class MessageSender {
 public:
  enum class Ending { complete, source_broke, peer_gone };

  MessageSender(Connection& connection, std::shared_ptr<Waiter> waiter)
      : connection_{connection}, waiter_{std::move(waiter)}, waker_{waiter_} {}

  /// The head is in two parts, so that one can be shared. `body` may be null.
  Task<Ending> send(std::string_view head, std::string_view rest_of_head, BodyStream* body, bool chunked);

  /// Of the last message, head and framing included.
  std::uint64_t bytes_sent() const { return bytes_sent_; }
  /// Those of them that were lent.
  std::uint64_t bytes_lent() const { return bytes_lent_; }

 private:
  Flow gather(BodyStream& body, bool chunked);
  /// Before `size` more bytes are written, which `flow` follows.
  void cork_for(std::size_t size, Flow flow);
  Task<> wait_for_body();
  Ending finish(Flow flow);

  Connection& connection_;
  std::shared_ptr<Waiter> waiter_;
  Waker waker_;
  std::vector<std::string_view> pieces_;
  std::string chunk_line_;
  std::uint64_t bytes_sent_ = 0;
  std::uint64_t bytes_lent_ = 0;
};

}  // namespace translucent::cache
