// Moving a body between a connection and the rest of the cache, in either direction.
#pragma once

#include "cache/body/body.h"
#include "cache/http/parser.h"
#include "cache/net/buffer_budget.h"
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
  auto text = std::make_shared<const std::string>(std::move(bytes));
  const std::size_t size = text->size();
  return parser.is_done() ? std::move(text) : BufferBudget::of(connection.executor()).charged(std::move(text), size);
}

/// Writes messages to one connection. Whatever is at hand goes out in one gathered write: for a small hit, all of it.
/// A body's extents go out with no copy.
class MessageSender {
 public:
  enum class Ending { complete, source_broke, peer_gone };

  MessageSender(Connection& connection, std::shared_ptr<Waiter> waiter)
      : connection_{connection}, waiter_{std::move(waiter)}, waker_{waiter_} {}

  /// The head is in two parts, so that one can be shared. `body` may be null.
  Task<Ending> send(std::string_view head, std::string_view rest_of_head, BodyStream* body, bool chunked);
  /// That in two steps. The first does what takes no wait, and mostly ends a small message. Only if it does not, the
  /// second follows at once.
  std::optional<Ending> begin(std::string_view head, std::string_view rest_of_head, BodyStream* body, bool chunked);
  Task<Ending> send_rest();

  bool is_waiting_for_body() const { return batch_.flow == Flow::waiting; }
  /// Of the last message, head and framing included.
  std::uint64_t bytes_sent() const { return bytes_sent_; }
  /// Those of them that the kernel sent from where they lay, with no copy.
  std::uint64_t bytes_sent_by_reference() const { return bytes_sent_by_reference_; }

 private:
  /// What is written next: the pieces, and only when there are none, the extent.
  struct Batch {
    std::span<std::string_view> unsent;
    std::size_t size = 0;
    std::optional<Extent> extent;
    Flow flow = Flow::end;  ///< What follows the pieces.
  };

  void take_batch();
  Flow gather();
  bool is_worth_corking() const;
  Task<> wait_for_body();
  Ending finish();

  Connection& connection_;
  std::shared_ptr<Waiter> waiter_;
  Waker waker_;
  BodyStream* body_ = nullptr;
  bool is_chunked_ = false;
  std::vector<std::string_view> pieces_;
  Batch batch_;
  std::string chunk_line_;
  std::uint64_t bytes_sent_ = 0;
  std::uint64_t bytes_sent_by_reference_ = 0;
};

}  // namespace translucent::cache
