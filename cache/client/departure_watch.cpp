#include "cache/client/departure_watch.h"

namespace translucent::cache {

/// A head that comes sooner than this goes out in one piece.
constexpr Duration wait_before_sending_ahead = 250ms;
constexpr Duration silence_after_fin = 500ms;

DepartureWatch::DepartureWatch(Connection& connection, const MessageSender& sender,
                               std::function<void(Awaited)> on_departure)
    : connection_{connection}, sender_{sender}, on_departure_{std::move(on_departure)} {
  connection_.on_hang_up([this] { notice_hang_up(); });
}

void DepartureWatch::await_head() {
  awaited_ = Awaited::head;
  head_awaited_since_ = coarse_now();
  connection_.watch_for_hang_up();
  if (connection_.hang_up() != HangUp::none) notice_hang_up();
}

void DepartureWatch::stop() {
  check_.reset();
  awaited_ = Awaited::nothing;
}

void DepartureWatch::notice_hang_up() {
  if (awaited_ == Awaited::nothing) return;
  Instant due = Clock::now();
  if (connection_.hang_up() == HangUp::finished_sending)
    due = awaited_ == Awaited::head ? head_awaited_since_ + wait_before_sending_ahead : due + silence_after_fin;
  check_ = std::make_shared<Timer>(connection_.executor(), due);
  check_->async_wait([this, check = std::weak_ptr{check_}, sent = sender_.bytes_sent()](ErrorCode) {
    if (!check.expired() && has_left(sent)) on_departure_(std::exchange(awaited_, Awaited::nothing));
  });
}

bool DepartureWatch::has_left(std::uint64_t sent_before) {
  if (connection_.hang_up() == HangUp::reset) return true;
  // Those would bring a reset.
  if (connection_.has_bytes_in_flight()) return false;
  if (awaited_ == Awaited::body) return sender_.is_waiting_for_body() && sender_.bytes_sent() == sent_before;
  std::array<std::string_view, 1> first_byte{"H"};
  return std::exchange(sent_ahead_, 1) == 0 && !connection_.write_at_once(first_byte).empty();
}

}  // namespace translucent::cache
