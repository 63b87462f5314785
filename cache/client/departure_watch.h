// Notices that an HTTP/1 client has left while its reply is awaited, when nobody reads from its connection.
//
// A reset says so at once. A FIN comes both from a client that has closed and from one that has only finished sending,
// and still wants its reply. They differ only in that the first answers further bytes with a reset. So, after a FIN:
//
// - While the head is awaited, its first byte is sent ahead. Every head starts with the same one.
// - In a body there is no byte to spare. The client has left if the body gives nothing more for a moment. A FIN that
//   came before the head has been tried by the head itself.
#pragma once

#include "cache/net/body_io.h"

namespace translucent::cache {

class DepartureWatch {
 public:
  enum class Awaited { nothing, head, body };

  /// `on_departure` is called from the event loop, with what was awaited.
  DepartureWatch(Connection& connection, const MessageSender& sender, std::function<void(Awaited)> on_departure);
  DepartureWatch(const DepartureWatch&) = delete;
  ~DepartureWatch() { connection_.on_hang_up(nullptr); }

  /// Nothing else may write to the connection until `stop`.
  void await_head();
  void await_body() { awaited_ = Awaited::body; }
  void stop();

  /// What is still to be sent of the next head.
  std::string_view unsent_part_of(std::string_view head) { return head.substr(std::exchange(sent_ahead_, 0)); }

 private:
  void notice_hang_up();
  bool has_left(std::uint64_t sent_before);

  Connection& connection_;
  const MessageSender& sender_;
  std::function<void(Awaited)> on_departure_;
  Awaited awaited_ = Awaited::nothing;
  Instant head_awaited_since_;
  std::size_t sent_ahead_ = 0;
  std::shared_ptr<Timer> check_;
};

}  // namespace translucent::cache
