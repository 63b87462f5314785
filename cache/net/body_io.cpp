#include "cache/net/body_io.h"

namespace translucent::cache {

/// Every call would otherwise end in a short packet, and those cost a large body a fifth of its time.
constexpr std::uint64_t smallest_corked = 256 * kibibyte;
constexpr Duration longest_corked_wait = 10ms;

Flow MessageSender::gather() {
  if (!is_chunked_) return body_->poll(pieces_, waker_);

  const std::size_t line_index = pieces_.size();
  pieces_.emplace_back();
  const Flow flow = body_->poll(pieces_, waker_);
  if (const std::size_t size = size_of(std::span{pieces_}.subspan(line_index)); size > 0) {
    chunk_line_ = fmt::format("{:x}\r\n", size);
    pieces_[line_index] = chunk_line_;
    pieces_.emplace_back("\r\n");
  }
  if (flow == Flow::end) pieces_.emplace_back("0\r\n\r\n");
  return flow;
}

bool MessageSender::is_worth_corking() const {
  if (batch_.extent) return batch_.extent->size >= smallest_corked;
  return batch_.flow != Flow::end && batch_.size >= smallest_corked / 4 && bytes_sent_ + batch_.size >= smallest_corked;
}

void MessageSender::take_batch() {
  const bool takes_extents = body_ != nullptr && !is_chunked_ && connection_.sends_directly();
  batch_.extent = takes_extents ? body_->next_extent() : std::nullopt;
  // Before an extent, the head goes alone.
  batch_.flow = body_ != nullptr ? Flow::more : Flow::end;
  if (body_ != nullptr && !batch_.extent) batch_.flow = gather();
  batch_.unsent = pieces_;
  batch_.size = size_of(pieces_);
  if (is_worth_corking()) connection_.cork();
}

MessageSender::Ending MessageSender::finish() {
  if (batch_.flow != Flow::end) return Ending::source_broke;
  if (bytes_sent_ >= smallest_corked) connection_.uncork();
  return Ending::complete;
}

Task<> MessageSender::wait_for_body() {
  const Duration longest = connection_.is_corked() ? longest_corked_wait : 5s;
  const bool is_woken = co_await waiter_->wait(Clock::now() + longest);
  if (!is_woken) connection_.uncork();
}

Task<MessageSender::Ending> MessageSender::send(std::string_view head, std::string_view rest_of_head, BodyStream* body,
                                                bool chunked) {
  if (const auto ending = begin(head, rest_of_head, body, chunked)) co_return *ending;
  co_return co_await send_rest();
}

std::optional<MessageSender::Ending> MessageSender::begin(std::string_view head, std::string_view rest_of_head,
                                                          BodyStream* body, bool chunked) {
  bytes_sent_ = bytes_sent_by_reference_ = 0;
  body_ = body;
  is_chunked_ = chunked;
  pieces_.clear();
  pieces_.push_back(head);
  pieces_.push_back(rest_of_head);
  take_batch();
  if (batch_.flow != Flow::end) return std::nullopt;
  batch_.unsent = connection_.write_at_once(batch_.unsent);
  if (!batch_.unsent.empty()) return std::nullopt;
  bytes_sent_ = batch_.size;
  return finish();
}

Task<MessageSender::Ending> MessageSender::send_rest() {
  for (;; pieces_.clear(), take_batch()) {
    if (batch_.extent && pieces_.empty()) {
      const auto sent = co_await connection_.write(*batch_.extent);
      if (!sent) co_return Ending::peer_gone;
      body_->advance(*sent);
      bytes_sent_ += *sent;
      bytes_sent_by_reference_ += *sent;
      continue;
    }
    const ErrorCode failure = co_await connection_.write(batch_.unsent, batch_.extent.has_value());
    if (failure) co_return Ending::peer_gone;
    bytes_sent_ += batch_.size;
    if (batch_.flow != Flow::more && batch_.flow != Flow::waiting) co_return finish();
    if (batch_.flow == Flow::waiting) co_await wait_for_body();
    if (connection_.is_closed()) co_return Ending::peer_gone;
  }
}

}  // namespace translucent::cache
